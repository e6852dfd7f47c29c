"""The widget. These modules need the ``napari`` extra and a Qt binding."""
