"""The campaign's page. Start at `page.py`."""
