"""How a frame relates to the reference frame: its shift, rotation, transparency and sky."""
