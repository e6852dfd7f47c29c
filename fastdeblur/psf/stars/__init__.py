"""PSFs measured on the stars or beads of an image."""
