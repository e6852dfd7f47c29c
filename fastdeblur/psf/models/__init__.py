"""PSFs from a formula."""
