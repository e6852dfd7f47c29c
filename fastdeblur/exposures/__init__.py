"""``combine``: one scene from many exposures. ``flow.py`` runs the stages, and is the place to start reading."""
