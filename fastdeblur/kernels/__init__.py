"""Serial Numba kernels. They release the GIL and fill arrays that the caller owns."""
