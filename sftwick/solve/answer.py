"""From a question to its formula: choose the space, choose the route, solve, present."""

import sympy as sp

from ..parsing.questions import Question
from ..space.choice import choose_space
from .calculation import Calculation, Settings
from .routes import choose_routes, follow


def answer(question: Question, settings: Settings) -> sp.Expr:
    space = choose_space(question)
    calculation = Calculation(space, space.parts(question.cumulants), settings)
    routes = choose_routes(calculation)
    value = follow(routes, calculation)
    return value.xreplace(dict(question.stand_ins))
