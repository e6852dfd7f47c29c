"""``fastdeblur combine``: many files in, one out. ``run.py`` has the flow."""
