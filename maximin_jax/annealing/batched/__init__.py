"""The step for an accelerator: fixed buffers and masks, with no loop or branch."""
