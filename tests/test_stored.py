"""What version 0.1 wrote with ``srepr`` still opens. Each value is the one that it gave at g = 0.3 and t = 0.7."""

import json
from pathlib import Path

import pytest
import sympy as sp

import sftwick as sw
from tests.symbols import cubic_theory, g, t

STORED = json.loads(Path(__file__).with_name("stored_0_1.json").read_text(encoding="utf-8"))


def opened(name):
    return eval(STORED[name]["srepr"], {**vars(sp), **vars(sw), "Str": sp.core.symbol.Str})


@pytest.mark.parametrize("name", [name for name in STORED if "value" in STORED[name]])
def test_values(name):
    assert sw.lambdify((g, t), opened(name))(0.3, 0.7) == pytest.approx(complex(STORED[name]["value"]), rel=1e-7)


def test_wick_expressions():
    _, _, observable, action = cubic_theory()
    assert opened("Wick") == sw.compute_moment(observable, action, 2).total
