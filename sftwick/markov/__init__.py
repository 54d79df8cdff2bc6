"""Sums of diagrams as numbers, where the noise is white or exponential: the moment hierarchy, by SciPy's solvers.

The states are those of exact/summed.py: the moments of the lines that cross a cut, normal-ordered with the
covariance of the linear problem. Here all that differ only in the components of their lines make one array.

    stages.py      coefficients as products of functions of one time
    tiers.py       which arrays there are, and what leads from one to another
    symmetric.py   where a monomial is in its array
    sums.py        sums of products of the entries, for numpy
    equations.py   the hierarchy as such sums
    balance.py     the linear solve of a stationary state
    stops.py       where a solver must stop
    passage.py     one pass through all times
    route.py       cumulants, and the error
    path.py        a noise-free solution, by the same solvers
"""
