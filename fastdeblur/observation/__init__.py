"""What was observed, whichever way it came in, and the one function that finds its ``model``."""
