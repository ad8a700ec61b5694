"""What optimisers get: the search space, its chart and walls, and ways to sample it."""
