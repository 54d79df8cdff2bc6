"""Diagonal and isotropic propagators, written with Kronecker deltas. For X = R or C:

    diagonal:   X_ab(x, y) = delta_ab X_aa(x, y)
    isotropic:  X_ab(x, y) = delta_ab X(x, y)

``delta_sums.py`` does the sums that these deltas allow.
"""

from typing import NamedTuple

import sympy as sp

from .fields import Field
from .notation import is_index
from .propagators import Propagator, R


def index_precedence(index: sp.Expr) -> tuple:
    """Of indices that a delta makes equal, the least by this key stays: a free one before a summed one."""
    return is_index(index), sp.default_sort_key(index)


class Symmetries(NamedTuple):
    """diag: X_ab = delta_ab X_aa, and no line joins two species. iso: besides, X_aa is the same for all a."""

    diag_R: bool = False
    diag_C: bool = False
    iso_R: bool = False
    iso_C: bool = False

    def diagonal(self, response: bool) -> bool:
        """Whether R is diagonal, or with ``response=False`` C."""
        if response:
            return self.diag_R or self.iso_R
        return self.diag_C or self.iso_C

    def isotropic(self, response: bool) -> bool:
        """Whether R is isotropic, or with ``response=False`` C."""
        return self.iso_R if response else self.iso_C

    def allows(self, first: Field, second: Field) -> bool:
        """Whether a line may join the physical field ``first`` to ``second``."""
        response = second.kind == "response"
        if not self.diagonal(response):
            return True
        if response:
            return second.partner is None or second.partner == first
        return second == first

    def _delta_and_line(self, line: Propagator) -> tuple[sp.Expr, sp.Expr]:
        """The delta that a diagonal line leaves, and its reduced form."""
        if line.species and not self.allows(*line.species):
            return sp.S.Zero, line
        if not line.indices:
            return sp.S.One, line
        delta = sp.KroneckerDelta(*line.indices)
        if self.isotropic(isinstance(line, R)):
            return delta, line.func(*line.points)
        index = min(line.indices, key=index_precedence)
        return delta, line.func(index, index, *line.points)

    def reduce(self, factor: sp.Expr) -> sp.Expr:
        """A factor with each of its propagators in reduced form."""
        diagonal = [line for line in factor.atoms(Propagator) if self.diagonal(isinstance(line, R))]
        if len(diagonal) == 1 and isinstance(factor, sp.Derivative | sp.Subs):
            # The delta goes outside the derivative, where the sums can find it.
            (line,) = diagonal
            delta, reduced = self._delta_and_line(line)
            return delta * factor.xreplace({line: reduced})
        return factor.xreplace({line: sp.Mul(*self._delta_and_line(line)) for line in diagonal})
