"""Solvers for the LMMSE estimator (10)-(12).

In time, `banded` is exact, and `conjugate_gradient` serves long, sparse channels. `frequency` takes
a variance for each frequency bin, with a dense matrix or with the two other solvers.
"""
