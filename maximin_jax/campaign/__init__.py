"""The loop: choosing runs, running them, keeping them and showing them. Start at `loop.py`."""
