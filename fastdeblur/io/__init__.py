"""File formats, for the command. Nothing here is public."""
