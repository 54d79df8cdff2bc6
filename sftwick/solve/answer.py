"""A question, put to the right route: by sites where the fields do not diffuse, else in momentum space."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any, Literal

import sympy as sp

from ..model.action import ModelAction
from ..model.system import Variable
from ..parsing.observables import (
    Insertion,
    ObservedTerm,
    OperatorProduct,
    OperatorSum,
    joint,
    multiply,
    observed_sites,
    probes,
)
from ..space.plane_waves import Momenta, MomentumValues, momentum_answer
from ..space.sites import Site, theory_at
from ..theory.observable import Observable
from ..theory.problem import Theory
from ..topology.size import MAX_DIAGRAMS
from ..wick.result import PerturbativeResult
from .routes import DiagramValues, Effort, answer, check_table
from .wick_form import Language, ModelTable, Part, Values


@dataclass(frozen=True)
class Question:
    dynamics: ModelAction
    groups: Sequence[OperatorSum]
    """The arguments of a cumulant; one argument makes it a moment."""
    window: Momenta = field(default_factory=Momenta)
    amputated: bool = False
    """Only the diagrams of the self-energy or the noise vertex, without their legs."""
    plus: Sequence[OperatorSum] = ()
    """The arguments of a second cumulant, which is added."""

    @property
    def _cumulants(self) -> list[Sequence[OperatorSum]]:
        return [self.groups, self.plus] if self.plus else [self.groups]

    def _probes(self, offsets: dict[Site, int]) -> list[tuple[Observable, list[ObservedTerm]]]:
        return probes(
            [term for groups in self._cumulants for term in joint(groups)], self.dynamics, offsets, self._keep
        )

    @property
    def _keep(self) -> Literal["all", "connected", "amputated"]:
        return "amputated" if self.amputated else "connected" if len(self.groups) > 1 else "all"

    @property
    def in_momentum(self) -> bool:
        gradients = any(any(one.variable.jet) for group in self.groups for term in group for one in term.insertions)
        return self.dynamics.system.diffuses or gradients or self.window != Momenta()

    def _sites(self) -> tuple[list[Site], dict[Site, int]]:
        system = self.dynamics.system
        sites = observed_sites([term for group in self.groups for term in group], system)
        return sites, {site: 0 if self.in_momentum else n * system.size for n, site in enumerate(sites)}

    def _theory(self, sites: Sequence[Site]) -> Theory:
        return theory_at(self.dynamics, sites, [(sp.S.One, pieces) for pieces in self.dynamics.vertices])

    def _moments(
        self, groups: Sequence[OperatorSum], offsets: dict[Site, int]
    ) -> Iterator[tuple[tuple[int, ...], list[Observable]]]:
        """The moment of each subset of the arguments, the whole set last."""
        counts = Counter(groups.index(group) for group in groups)
        for taken in list(product(*(range(n + 1) for n in counts.values())))[1:]:
            members = tuple(Counter(dict(zip(counts, taken))).elements())
            observable = multiply(groups[n] for n in members)
            yield members, [probe for probe, _ in probes(observable, self.dynamics, offsets, "all")]

    def answer(self, effort: Effort) -> sp.Expr:
        sites, offsets = self._sites()
        found = self._probes(offsets)
        if self.in_momentum:
            return momentum_answer(self.dynamics, found, self.window, effort)
        moments = [] if self.amputated else [dict(self._moments(groups, offsets)) for groups in self._cumulants]
        by_strength = partial(theory_at, self.dynamics, sites, self.dynamics.strengths)
        return answer(self._theory(sites), [probe for probe, _ in found], moments, effort, by_strength)

    def table(self, title: Any, effort: Effort) -> PerturbativeResult:
        sites, offsets = self._sites()
        words, parts = Language(self.dynamics, FreeMean(self.dynamics)), list[Part]()
        for probe, readings in self._probes(offsets):
            if self.in_momentum:
                values: Values = MomentumValues(self.dynamics, probe, readings, self.window, effort)
            else:
                theory = self._theory(sites)
                check_table(theory, [probe], effort)
                values = DiagramValues(theory, probe, effort)
            parts.append(Part(probe, readings, values))
        return PerturbativeResult(title, effort.order, ModelTable(words, parts, sites, self.window.k))


def single(dynamics: ModelAction, component: int, point: Sequence[sp.Expr], *, response: bool = False) -> OperatorSum:
    """One component at one point, or a kick to it."""
    return [
        OperatorProduct(
            sp.S.One, (Insertion(Variable(component, dynamics.system.no_jet), tuple(point[:-1]), point[-1], response),)
        )
    ]


FREE = Effort(0, "auto", 1, MAX_DIAGRAMS)


class FreeMean:
    """The mean of the linear problem, for a component, a position and a time."""

    def __init__(self, dynamics: ModelAction) -> None:
        self._dynamics, self._known = dynamics, dict[int, sp.Expr]()
        # Our own variables must not meet those that the question will use.
        self._point = tuple(sp.Dummy(real=True) for _ in dynamics.system.coordinates)

    def __call__(self, component: int, site: Site, instant: sp.Expr) -> sp.Expr:
        if component not in self._known:
            field = single(self._dynamics, component, self._point)
            self._known[component] = Question(self._dynamics, [field]).answer(FREE)
        return self._known[component].xreplace(dict(zip(self._point, (*site, instant))))
