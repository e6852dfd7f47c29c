"""Serial Numba kernels. They release the GIL and fill arrays that the caller owns."""

from ..runtime.compiler import import_kernels

import_kernels(__name__)
