"""Results from elsewhere, and what they change. Start at `changes.py`."""
