"""The model that users make and question."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Literal

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from . import limits
from .algebra.action import Action
from .algebra.fields import Field
from .algebra.names import as_count, check_distinct_names
from .model import printing
from .model.action import ModelAction
from .model.cumulants import at_the_start, check_cumulants, entries, noise_functions, read_initial, read_noise
from .model.fluctuations import fluctuations, noise_free_solution
from .model.substitution import check_start, read_values, substituted
from .model.system import Component, System
from .parsing import questions as frequency
from .parsing.equations import read_equations, residuals
from .parsing.inputs import plain_expression
from .parsing.observables import (
    Insertion,
    OperatorProduct,
    OperatorSum,
    insertion,
    multiply,
    observed_sites,
    read_observable,
)
from .simulate.averages import Simulation, simulate
from .solve.answer import FREE, FreeMean, Question, single
from .solve.routes import Effort, Method
from .solve.wick_form import Language
from .space.plane_waves import Momenta, read_window
from .theory.times import time
from .topology.size import MAX_DIAGRAMS
from .wick.moment import average_title
from .wick.result import PerturbativeResult


def _primed(
    coordinates: Sequence[sp.Symbol], noise: Sequence[tuple[sp.Expr, sp.Expr]], taken: set[sp.Symbol]
) -> tuple[sp.Symbol, ...]:
    """The symbols that the user took for a second point, if they did."""
    points = (f.args for key, _ in noise for f in sorted(key.atoms(AppliedUndef), key=str))
    other = (point for point in points if len(point) == len(coordinates) and set(point).isdisjoint(taken))
    return next(other, tuple(sp.Symbol(c.name + "'", **c.assumptions0) for c in coordinates))


class Langevin:
    """Stochastic equations with polynomial drift, and their perturbation theory.

    :param equations: one equation, a list, or a matrix equation; an expression means "= 0". The fields are the
        functions that are differentiated in time, which is their last argument.
    :param noise: the joint cumulant of each product of noises: one factor for a mean, two for a covariance.
        What is not listed is zero, and permutations are implied.
    :param initial: the same for the fields at the start, so ``u(0)`` is a value and ``u(0)**2`` a variance.
        A bare ``u`` stands for ``u(start)``. Fields that are not listed start at zero.
    :param start: the initial time; ``-oo`` gives the stationary state.
    :param calculus: how multiplicative white noise is read.

    Order 0 is the exact linear problem, and ``order`` counts vertices. The questions share these keywords:

    ``method``
        "summed" adds all diagrams of an order at once, "diagrams" integrates each, and "numeric" leaves them to
        quadrature even if they have a closed form. "auto" takes the first of these that applies.
    ``n_jobs``
        joblib workers, where diagrams are integrated one by one.
    ``max_diagrams``
        A larger job is refused.
    ``cutoff``
        A bound on the momentum of every line in a loop.
    ``diagrams``
        True gives a ``PerturbativeResult``, as ``expand`` does for a moment.

    >>> import sympy as sp, sftwick as sw
    >>> t, s, g = sp.symbols("t s g")
    >>> u, eta = sp.symbols("u eta", cls=sp.Function)
    >>> model = sw.Langevin(sp.Eq(u(t).diff(t), -u(t) - g*u(t)**3 + eta(t)),
    ...                     noise={eta(t)*eta(s): 2*sp.DiracDelta(t - s)}, start=-sp.oo)
    >>> model.moment(u(t)**2, order=3)
    -297*g**3 + 24*g**2 - 3*g + 1
    """

    def __init__(
        self,
        equations: Any,
        noise: Mapping[sp.Expr, Any] | None,
        *,
        initial: Mapping[sp.Expr, Any] | None = None,
        start: Any = 0,
        calculus: Literal["ito", "stratonovich"] = "ito",
    ) -> None:
        if calculus not in ("ito", "stratonovich"):
            raise ValueError(f"calculus must be 'ito' or 'stratonovich'; got {calculus!r}")
        start = plain_expression(start, "start")
        exprs, cumulants = residuals(equations), entries(noise, "noise")
        named = [*exprs, start, *(side for entry in cumulants for side in entry)]
        check_distinct_names(named)
        read = read_equations(exprs, noise_functions(cumulants))
        check_start(start, read.coordinates, bool(initial))
        values = entries(at_the_start(initial, (*read.coordinates[:-1], start)), "initial")
        check_distinct_names([*named, *(side for entry in values for side in entry)])
        tables = read_noise(cumulants, read), read_initial(values, read, start)
        taken = sp.Tuple(*exprs, start, *(part.value for table in tables for part in table)).free_symbols
        primed = _primed(read.coordinates, cumulants, taken)
        self._adopt(System(read.coordinates, primed, *read[1:], *tables, start, calculus == "stratonovich"), {})

    def _adopt(self, system: System, background: dict[sp.Expr, sp.Expr]) -> "Langevin":
        check_cumulants(system)
        self._system, self._dynamics, self._background = system, ModelAction(system), background
        return self

    def __repr__(self) -> str:
        return printing.as_text(self._system)

    def _latex(self, printer: Any) -> str:
        return printing.as_latex(self._system)

    def _repr_latex_(self) -> str:
        return f"$${printing.as_latex(self._system)}$$"

    @property
    def equations(self) -> list[sp.Eq]:
        """Each field's equation, solved for its highest time derivative."""
        return printing.equations(self._system)

    @property
    def components(self) -> list[sp.Expr]:
        """What the indices of ``action``, ``R`` and ``C`` count: the fields and their lower time derivatives."""
        return [self._system.at(a, self._system.coordinates) for a in range(self._system.size)]

    @property
    def background(self) -> dict[sp.Expr, sp.Expr]:
        """What ``about`` has subtracted from each field."""
        return dict(self._background)

    @cached_property
    def action(self) -> Action:
        """S_int, for fields phi and psi whose components are ``components``, less their mean at order 0."""
        return Language(self._dynamics, FreeMean(self._dynamics)).action()

    def _free(self, entry: Callable[[OperatorSum, OperatorSum], sp.Expr], *, response: bool) -> sp.ImmutableMatrix:
        system, dynamics = self._system, self._dynamics
        second = (*system.coordinates[:-1], system.primed[-1]) if response and not system.diffuses else system.primed
        rows = [single(dynamics, a, system.coordinates) for a in range(system.size)]
        columns = [single(dynamics, b, second, response=response) for b in range(system.size)]
        return sp.ImmutableMatrix([[entry(row, column) for column in columns] for row in rows])

    @cached_property
    def R(self) -> sp.ImmutableMatrix:
        """The free response at (x, t) to a kick at (y, s), in the symbols of the covariance in ``noise``.

        For fields that do not diffuse, the factor delta(x - y) is left out.
        """
        return self._free(lambda a, b: Question(self._dynamics, [multiply([a, b])]).answer(FREE), response=True)

    @cached_property
    def C(self) -> sp.ImmutableMatrix:
        """The free covariance of the components at (x, t) and (y, s)."""
        return self._free(lambda a, b: Question(self._dynamics, [a, b]).answer(FREE), response=False)

    def _checked(self, value: Any, what: str) -> sp.Expr:
        expr, system = plain_expression(value, what), self._system
        check_distinct_names([expr, *printing.parameters(system), *self.components])
        return expr

    def _observable(self, value: Any) -> tuple[sp.Expr, OperatorSum]:
        if isinstance(value, list | tuple):
            raise TypeError(f"an observable is one expression; multiply the factors of {value}, or ask for each")
        expr = self._checked(value, "an observable, such as u(t)**2,")
        return expr, read_observable(expr, self._system, printing.given_functions(self._system))

    def _field(self, value: Any) -> Insertion:
        """A field, or one of its lower time derivatives; a bare function is taken at the model's own coordinates."""
        system = self._system
        if isinstance(value, UndefinedFunction):
            value = value(system.coordinates) if isinstance(value, Field) else value(*system.coordinates)
        found = insertion(self._checked(value, "a field"), system)
        if found is None or any(found.variable.jet):
            raise ValueError(f"unknown field {value}; expected one of {', '.join(map(str, self.components))}")
        return found

    def _window(self, k: Any, cutoff: Any) -> Momenta:
        return read_window(self._system, k, cutoff, self._checked)

    def _ask(self, question: Question, title: Any, effort: Effort, diagrams: bool) -> Any:
        return question.table(title, effort) if diagrams else question.answer(effort)

    def moment(
        self,
        observable: Any,
        order: int,
        *,
        method: Method = "auto",
        cutoff: Any = None,
        n_jobs: int = 1,
        max_diagrams: int = MAX_DIAGRAMS,
    ) -> sp.Expr:
        """The average of a polynomial in the fields, at any points and times or integrated over time.

        Times are taken not to lie before the start. Where their order is not known, the result is a ``Piecewise``.
        A matrix is averaged entry by entry.
        """
        ask = partial(
            self.cumulant, order=order, method=method, cutoff=cutoff, n_jobs=n_jobs, max_diagrams=max_diagrams
        )
        return (
            observable.applyfunc(lambda entry: ask([entry]))
            if isinstance(observable, sp.MatrixBase)
            else ask([observable])
        )

    def expand(
        self,
        observable: Any,
        order: int,
        *,
        method: Method = "auto",
        cutoff: Any = None,
        n_jobs: int = 1,
        max_diagrams: int = MAX_DIAGRAMS,
    ) -> PerturbativeResult:
        """The diagrams of ``moment``. Each term also has a ``value``, worked out when it is asked for."""
        return self.cumulant(
            [observable], order, method=method, cutoff=cutoff, n_jobs=n_jobs, max_diagrams=max_diagrams, diagrams=True
        )

    def cumulant(
        self,
        observables: Sequence[Any],
        order: int,
        *,
        method: Method = "auto",
        cutoff: Any = None,
        n_jobs: int = 1,
        max_diagrams: int = MAX_DIAGRAMS,
        diagrams: bool = False,
    ) -> Any:
        """The joint cumulant of a list of observables, through ``order``."""
        if not isinstance(observables, list | tuple) or not observables:
            raise TypeError(f"a cumulant takes a list of observables, as in [u(t), u(s)]; got {observables!r}")
        exprs, groups = zip(*map(self._observable, observables))
        check_distinct_names(exprs)
        groups = tuple(groups[exprs.index(expr)] for expr in exprs)
        question = Question(self._dynamics, groups, self._window(None, cutoff))
        return self._ask(question, average_title(*exprs), Effort(order, method, n_jobs, max_diagrams), diagrams)

    def response(
        self,
        observable: Any,
        kicked: Any,
        order: int,
        *,
        method: Method = "auto",
        cutoff: Any = None,
        n_jobs: int = 1,
        max_diagrams: int = MAX_DIAGRAMS,
        diagrams: bool = False,
    ) -> Any:
        """``response(u(t), v(s), order)`` is d<u(t)>/df(s), where f is added to the right side of v's equation.

        That is the equation as in ``equations``. The response is zero unless t > s. For fields that do not
        diffuse it is a multiple of delta(x - y), which is left out if x and y are the same expression.
        """
        system, (expr, terms), kick = self._system, self._observable(observable), self._field(kicked)
        check_distinct_names([expr, kick.time, *kick.site])
        field, lower = system.components[kick.variable.number]
        if lower or isinstance(kicked, UndefinedFunction):
            raise ValueError(
                f"name the kicked equation by its field at a point, as in {field(*system.primed)}; got {kicked}"
            )
        kick = kick._replace(variable=kick.variable._replace(number=system.highest(field)), response=True)
        kicks = [OperatorProduct(sp.S.One, (kick,))]
        window = self._window(None, cutoff)
        if not Question(self._dynamics, [terms], window).in_momentum:
            gaps = {
                site: [a - b for a, b in zip(site, kick.site) if site != kick.site]
                for site in observed_sites(terms, system)
            }
            kicks = [
                OperatorProduct(sp.Mul(*map(sp.DiracDelta, gap)), (kick._replace(site=site),))
                for site, gap in gaps.items()
            ]
        question = Question(self._dynamics, [multiply([terms, kicks])], window)
        title = average_title(expr * sp.I * sp.Function("psi")(*kick.site, kick.time))
        return self._ask(question, title, Effort(order, method, n_jobs, max_diagrams), diagrams)

    def structure_factor(
        self,
        u: Any,
        v: Any,
        k: Any,
        order: int,
        *,
        cutoff: Any = None,
        n_jobs: int = 1,
        max_diagrams: int = MAX_DIAGRAMS,
        diagrams: bool = False,
    ) -> Any:
        """The integral of exp(-I*k*x) times the covariance of u(x, t) and v(0, t), over all x.

        ``k`` is a vector, or its length along the first axis. Bare functions are taken at the model's own time
        symbol; ``u(x, t1)`` and ``v(x, t2)`` give other times.
        """
        if k is None:
            raise TypeError("a structure factor needs a momentum k")
        origin = (sp.S.Zero,) * self._system.dimension
        groups = [single(self._dynamics, one.variable.number, (*origin, one.time)) for one in map(self._field, (u, v))]
        question = Question(self._dynamics, groups, self._window(k, cutoff))
        return self._ask(question, "S", Effort(order, "auto", n_jobs, max_diagrams), diagrams)

    def spectrum(
        self,
        u: Any,
        v: Any,
        omega: Any,
        order: int,
        k: Any = None,
        *,
        method: Method = "auto",
        cutoff: Any = None,
        n_jobs: int = 1,
        max_diagrams: int = MAX_DIAGRAMS,
        diagrams: bool = False,
    ) -> Any:
        """The integral of exp(I*omega*t) times the stationary covariance of u(t) and v(0), over all t.

        With ``k`` it is transformed in space too, as ``structure_factor`` is. Without, the fields are at the
        positions given, as in ``u(0, t)`` and ``v(r, t)``, or at one point.
        """
        frequency.check_stationary(self._dynamics, "a spectrum")
        first, second = self._field(u), self._field(v)
        omega, window = self._checked(omega, "omega"), self._window(k, cutoff)
        components = [first.variable.number, second.variable.number]
        question = frequency.two_sided(self._dynamics, components, [first.site, second.site], omega, window, False)
        return self._ask(question, "S", Effort(order, method, n_jobs, max_diagrams), diagrams)

    def self_energy(
        self,
        u: Any,
        v: Any,
        omega: Any,
        order: int,
        k: Any = None,
        *,
        noise_vertex: bool = False,
        method: Method = "auto",
        cutoff: Any = None,
        n_jobs: int = 1,
        max_diagrams: int = MAX_DIAGRAMS,
        diagrams: bool = False,
    ) -> Any:
        """Sigma in 1/G = 1/G0 - Sigma, where G is the transform of the stationary response, and G0 that of order 0.

        Its row is u's equation and its column the field v. ``noise_vertex=True`` gives instead the correction
        to the noise's spectrum K, so that the fields' spectrum is G (K + correction) G^dagger.
        """
        system, dynamics = self._system, self._dynamics
        frequency.check_stationary(dynamics, "a self-energy")
        if system.diffuses and k is None:
            raise ValueError("the self-energy of fields that diffuse needs a momentum k")
        ends, omega, window = [self._field(u), self._field(v)], self._checked(omega, "omega"), self._window(k, cutoff)
        if any(system.components[one.variable.number].order for one in ends):
            raise ValueError("a self-energy is between fields, not their time derivatives")
        rows = [system.highest(system.components[one.variable.number].field) for one in ends]
        sites = [one.site if k is None else (sp.S.Zero,) * system.dimension for one in ends]
        effort = Effort(order, method, n_jobs, max_diagrams)
        if noise_vertex:
            question = frequency.two_sided(dynamics, rows, sites, omega, window, True)
            return self._ask(question, r"\Pi", effort, diagrams)
        columns = range(ends[1].variable.number, rows[1] + 1)
        if diagrams:
            return frequency.self_energy(dynamics, rows[0], columns, sites[0], -sp.I * omega, window).table(
                r"\Sigma", effort
            )
        # With one symbol for -I*omega the denominators stay linear in it, as one writes them.
        rate = sp.Dummy("rate") if omega != 0 else omega
        return (
            frequency.self_energy(dynamics, rows[0], columns, sites[0], rate, window)
            .answer(effort)
            .xreplace({rate: -sp.I * omega} if omega != 0 else {})
        )

    def about(self, background: Mapping[Any, Any] | None = None, *, degree: int | None = None) -> "Langevin":
        """The model of the fluctuations, field minus background, under the same names.

        ``background`` gives a constant or a function of the coordinates for some fields, as in ``{u: 1}``; the
        initial values move with it. Without it, the background solves the equations with each noise at its
        mean. ``degree`` Taylor-expands the equations to that degree in the fluctuations.
        """
        system = self._system
        if background is None:
            values = noise_free_solution(system)
        elif isinstance(background, Mapping):
            ours = dict(zip(system.coordinates, (*system.positions(0), time(0))))
            given = {
                system.components[self._field(f).variable.number]: self._checked(x, "a background")
                for f, x in background.items()
            }
            if any(
                component.order or value.has(*(c.field for c in system.components))
                for component, value in given.items()
            ):
                raise ValueError(
                    "a background gives each field, and not its derivatives, as a function of the coordinates"
                )
            values = [
                given.get(Component(f, 0), sp.S.Zero).xreplace(ours).diff(time(0), n) for f, n in system.components
            ]
        else:
            raise TypeError(f"the background must be a dict from fields to values, as in {{u: 1}}; got {background!r}")
        if degree is not None:
            degree = as_count(degree, "degree", 1)
            limits.DEGREE.check(degree)
        shifted = fluctuations(system, values, degree)
        fields = [(field, value) for field, value, c in zip(self.components, values, system.components) if not c.order]
        return object.__new__(Langevin)._adopt(
            shifted, {f: self._background.get(f, 0) + system.shown(x) for f, x in fields}
        )

    def subs(self, *args: Any) -> "Langevin":
        """The model with values for parameters, or a ``Lambda`` for a given function; arguments as in SymPy.

        Use it where rates coincide: a formula with symbolic rates has removable poles there.
        """
        pairs = read_values(self._system, [args] if len(args) == 2 else dict(*args).items(), self._checked)
        background = {field: value.subs(pairs) for field, value in self._background.items()}
        return object.__new__(Langevin)._adopt(substituted(self._system, pairs), background)

    def simulate(
        self,
        observable: Any,
        times: Any,
        *,
        samples: int = 10_000,
        dt: float = 0.01,
        seed: int | None = 0,
        sampler: Callable[..., Any] | None = None,
        runaway: Literal["raise", "warn"] = "raise",
    ) -> Simulation:
        """Means and standard errors of an observable, or of a list of them, over simulated trajectories.

        The observable is any function of the fields at numeric positions. Its one symbol for time takes each of
        ``times``. Steps are Heun's, at most ``dt`` long.

        :param sampler: for noise that is not Gaussian: ``sampler(rng, edges, positions, samples)`` gives the noise,
            averaged over each step between the times ``edges``, as an array of shape (steps, noises, positions,
            samples). Noises are in alphabetical order.
        :param runaway: whether trajectories that overflow raise an error, or are left out with a warning.
        """
        listed = isinstance(observable, list | tuple)
        exprs = [self._checked(one, "an observable") for one in (observable if listed else [observable])]
        result = simulate(self._system, exprs, times, as_count(samples, "samples", 2), dt, seed, sampler, runaway)
        return result if listed else Simulation(result.mean[0], result.error[0])
