"""PSFs measured from an image."""
