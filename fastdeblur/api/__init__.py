"""The public entry points: they check the arguments, and take each frame to its solver."""
