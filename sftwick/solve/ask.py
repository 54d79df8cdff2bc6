"""What the methods of ``Langevin`` call."""

import sympy as sp

from ..model.action import ModelAction
from ..model.cumulants import check_cumulants
from ..model.fluctuations import fluctuations
from ..model.system import System
from ..parsing.questions import Question, cumulant_question
from ..parsing.system import read_background, read_degree
from ..wick.result import PerturbativeResult
from .answer import answer
from .calculation import Settings
from .free import noise_free_solution
from .table import diagram_terms


def ask(question: Question, settings: Settings, diagrams: bool) -> sp.Expr | PerturbativeResult:
    return diagram_terms(question, settings) if diagrams else answer(question, settings)


def average(action: ModelAction, observable: object, cutoff: object, settings: Settings) -> sp.Expr:
    """A moment, or one for each entry of a matrix."""
    if isinstance(observable, sp.MatrixBase):
        return observable.applyfunc(lambda entry: average(action, entry, cutoff, settings))
    return answer(cumulant_question(action, [observable], cutoff), settings)


def about_background(system: System, background: object, degree: object) -> System:
    values = noise_free_solution(system) if background is None else read_background(system, background)
    shifted = fluctuations(system, values, read_degree(degree))
    check_cumulants(shifted)
    return shifted
