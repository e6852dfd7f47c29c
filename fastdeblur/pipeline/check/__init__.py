"""``check=True``: hold an estimate against the data, keep what they support, and measure the result."""
