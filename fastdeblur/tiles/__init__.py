"""An image that is larger than memory: one decision from a sample, applied to overlapping tiles."""
