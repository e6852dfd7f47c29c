"""Making, checking and describing point spread functions."""
