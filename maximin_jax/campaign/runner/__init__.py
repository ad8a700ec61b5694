"""Making runs: workers, commands and their results. It knows no model. Start at `pool.py`."""
