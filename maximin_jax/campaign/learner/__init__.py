"""Which runs to make next. It knows no process and no file. Start at `choosing.py`."""
