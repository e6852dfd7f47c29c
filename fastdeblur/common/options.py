"""The names that the options take. This module imports nothing, so that ``--help`` is quick."""

EXPLICIT_BOUNDARIES = ("reflexive", "periodic", "zero")
BOUNDARIES = ("auto", *EXPLICIT_BOUNDARIES, "unknown")
PENALTIES = ("laplacian", "identity")
RULES = ("auto", "gcv", "cv", "lcurve", "discrepancy")

DIRECT = ("dct", "fft", "kronecker")
APPROXIMATE = ("symmetric-approx", "kronecker-approx")
TRUNCATED = ("cgls", "landweber", "richardson-lucy")
#: The rules by which a truncated iteration can stop.
STOPPING_RULES = ("auto", "gcv", "discrepancy")
METHODS = ("auto", *DIRECT, "cg", "hybrid", *APPROXIMATE, *TRUNCATED)
