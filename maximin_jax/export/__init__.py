"""A predictor as C, NumPy, an FMU or a page. Start at `description.py`, then `programs.py`."""
