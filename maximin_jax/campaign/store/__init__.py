"""The campaign's SQLite file. Start at `records.py`."""
