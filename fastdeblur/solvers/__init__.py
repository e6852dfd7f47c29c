"""The solvers, one a file, behind the protocol of ``base``; and the choice of λ."""
