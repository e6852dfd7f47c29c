"""What the data and the blur say about λ. ``pipeline.choose`` decides from it."""
