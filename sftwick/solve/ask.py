"""What the methods of ``Langevin`` call."""

import sympy as sp

from ..model.action import ModelAction
from ..model.cumulants import check_cumulants
from ..model.fluctuations import fluctuations
from ..model.system import System
from ..parsing.order import read_order
from ..parsing.questions import Question, cumulant_question
from ..parsing.system import read_background, read_degree
from ..wick.result import PerturbativeResult
from .answer import answer
from .calculation import Settings, Truncation
from .free import noise_free_solution
from .powers import in_powers
from .remainder import check_remainder
from .table import diagram_terms


def ask(question: Question, order: object, settings: Settings, diagrams: bool) -> sp.Expr | PerturbativeResult:
    if diagrams:
        return ask_for_table(question, order, settings)
    return answer(*_truncated(question, order, settings), settings)


def _truncated(question: Question, order: object, settings: Settings) -> tuple[Question, Truncation]:
    wanted = read_order(order, question)
    if isinstance(wanted, int):
        return question, Truncation(wanted)
    check_remainder(question, wanted, settings)
    return in_powers(question, wanted)


def average(action: ModelAction, observable: object, order: object, cutoff: object, settings: Settings) -> sp.Expr:
    """A moment, or one for each entry of a matrix."""
    if isinstance(observable, sp.MatrixBase):
        return observable.applyfunc(lambda entry: average(action, entry, order, cutoff, settings))
    return answer(*_truncated(cumulant_question(action, [observable], cutoff), order, settings), settings)


def ask_for_table(question: Question, order: object, settings: Settings) -> PerturbativeResult:
    return diagram_terms(*_truncated(question, order, settings), settings)


def about_background(system: System, background: object, degree: object) -> System:
    values = noise_free_solution(system) if background is None else read_background(system, background)
    shifted = fluctuations(system, values, read_degree(degree))
    check_cumulants(shifted)
    return shifted
