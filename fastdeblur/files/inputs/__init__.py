"""An input's planes and pixel scale, and the files that accompany it."""
