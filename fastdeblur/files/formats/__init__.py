"""File formats. Each is read into an ``ImageFile`` and written back from it; ``registry`` lists them."""
