"""What the methods of ``Langevin`` call."""

import sympy as sp

from ..model.action import ModelAction
from ..model.cumulants import check_cumulants
from ..model.generator import NotClosed
from ..model.memory import MEMORY, fluctuations_with_memory
from ..model.system import System
from ..parsing.observables import holds_fields
from ..parsing.order import asks_for_all_orders, read_order
from ..parsing.questions import Question, cumulant_question
from ..parsing.system import read_background, read_degree
from ..wick.result import PerturbativeResult
from .answer import answer
from .calculation import Settings, Truncation
from .closure import by_closure
from .free import noise_free_solution
from .powers import in_powers
from .ranks import Posed, last_order, with_enough_ranks
from .remainder import check_remainder
from .table import diagram_terms


def _truncated(question: Question, order: object, settings: Settings) -> Posed:
    wanted = read_order(order, question)
    if isinstance(wanted, int):
        return with_enough_ranks(question, lambda own: (own, Truncation(wanted)))
    check_remainder(question, wanted, settings)
    return with_enough_ranks(question, lambda own: in_powers(own, wanted))


def _end_of_series(question: Question) -> int | None:
    try:
        has_vertices = bool(question.action.vertices)
    except ValueError:
        # The equations are no polynomials. The moments of exponentials may still close.
        return None
    is_polynomial = not any(holds_fields(question.action.system, term.coefficient) for term in question.operators)
    return last_order(question) if is_polynomial or not has_vertices else None


def _formula(question: Question, order: object, settings: Settings) -> sp.Expr:
    if asks_for_all_orders(order) and (order := _end_of_series(question)) is None:
        try:
            if question.action.system.memories:
                raise NotClosed(f"{MEMORY} leaves them open")
            return by_closure(question)
        except NotClosed as reason:
            raise ValueError(
                f"order=oo needs a series that ends or moment equations that close, but {reason}; give a whole number "
                "or an O term as order"
            ) from None
    return answer(*_truncated(question, order, settings), settings)


def ask_for_table(question: Question, order: object, settings: Settings) -> PerturbativeResult:
    if asks_for_all_orders(order) and (order := _end_of_series(question)) is None:
        raise ValueError("this series is not known to end, so its table needs a whole number or an O term as order")
    return diagram_terms(*_truncated(question, order, settings), settings)


def ask(question: Question, order: object, settings: Settings, diagrams: bool) -> sp.Expr | PerturbativeResult:
    return (ask_for_table if diagrams else _formula)(question, order, settings)


def average(action: ModelAction, observable: object, order: object, cutoff: object, settings: Settings) -> sp.Expr:
    """A moment, or one for each entry of a matrix."""
    if isinstance(observable, sp.MatrixBase):
        return observable.applyfunc(lambda entry: average(action, entry, order, cutoff, settings))
    return _formula(cumulant_question(action, [observable], cutoff), order, settings)


def about_background(system: System, background: object, degree: object) -> System:
    values = noise_free_solution(system) if background is None else read_background(system, background)
    shifted = fluctuations_with_memory(system, values, read_degree(degree))
    check_cumulants(shifted)
    return shifted
