"""The public calls. They check their arguments, and pass them to the pipeline."""
