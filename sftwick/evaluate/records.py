"""The integrators' input as a SymPy tree, which can be hashed, printed, pickled and substituted into."""

from dataclasses import fields, is_dataclass
from typing import Any

import sympy as sp
from sympy.core.symbol import Str

from ..loops.integrand import FourierTerm, LoopIntegrand
from ..theory.observable import Observable, ObservationTime
from ..theory.problem import Interaction, Legs, LinearProblem, Term, Theory

# Stored nodes hold these tags, so they stay as they are when a class is renamed.
_RECORDS = {
    "Clock": ObservationTime,
    "Interaction": Interaction,
    "Legs": Legs,
    "LinearProblem": LinearProblem,
    "Loops": LoopIntegrand,
    "Probe": Observable,
    "Term": Term,
    "Theory": Theory,
    "Wave": FourierTerm,
}
_TAGS: dict[type, str] = {tuple: "tuple", list: "list"} | {kind: tag for tag, kind in _RECORDS.items()}
_CONSTANTS = {"None": None, "True": True, "False": False}


def encode(item: Any) -> sp.Basic:
    """Expressions stay as they are; everything else becomes a Tuple that starts with its kind."""
    if isinstance(item, sp.MatrixBase):
        entries = (sp.Tuple(*index, value) for index, value in sorted(item.todok().items()))
        return sp.Tuple(Str("matrix"), *item.shape, *entries)
    if isinstance(item, sp.Basic):
        return item
    if item is None or isinstance(item, bool):
        return sp.Tuple(Str(str(item)))
    if isinstance(item, int | str):
        return sp.Tuple(Str("int"), item) if isinstance(item, int) else Str(item)
    parts = [getattr(item, field.name) for field in fields(item)] if is_dataclass(item) else item
    return sp.Tuple(Str(_TAGS[type(item)]), *map(encode, parts))


def decode(tree: sp.Basic) -> Any:
    if not isinstance(tree, sp.Tuple):
        return tree.name if isinstance(tree, Str) else tree
    kind, parts = tree[0].name, tree[1:]
    if kind == "matrix":
        return sp.ImmutableMatrix(sp.SparseMatrix(*parts[:2], {(i, j): value for i, j, value in parts[2:]}))
    if kind in _CONSTANTS:
        return _CONSTANTS[kind]
    if kind in _RECORDS:
        return _RECORDS[kind](*map(decode, parts))
    return int(parts[0]) if kind == "int" else tuple(map(decode, parts))
