"""Latin designs. Start at `search.py`."""
