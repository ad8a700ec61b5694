"""The same three algorithms with fixed buffers and masks only, for vmap and accelerators."""
