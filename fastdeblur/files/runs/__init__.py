"""Many inputs: their outputs, resuming, pooling, threads and clusters, and the report."""
