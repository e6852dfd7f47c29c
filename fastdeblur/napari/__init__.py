"""The napari plugin. Only ``qt/`` imports napari and Qt, so the rest runs and is tested without them."""
