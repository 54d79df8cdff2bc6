"""Names for the types that the whole package shares."""

from fractions import Fraction
from typing import Any, TypeAlias

import sympy as sp
from numpy.typing import NDArray

ExprLike: TypeAlias = sp.Expr | int | float | complex | Fraction
"""What a user may give where a formula is wanted."""

NameLike: TypeAlias = ExprLike | str
"""What a user may give where a symbol may stand: there a string is a name."""

Array: TypeAlias = NDArray[Any]
"""An array of doubles, real or complex; or at a higher precision, an array of objects that are mpmath's numbers."""

Scalar: TypeAlias = Any
"""One entry of an ``Array``. Python's, numpy's and mpmath's numbers have no type in common."""
