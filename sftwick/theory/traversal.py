"""The expressions inside nested records."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import sympy as sp

Record = TypeVar("Record")


def map_expressions(record: Record, change: Callable[[sp.Basic], sp.Basic]) -> Record:
    """A copy of a dataclass or tuple, however nested, with each expression and matrix changed."""
    # No type says that each branch gives back the kind of thing that it was given.
    item: Any = record
    if isinstance(item, sp.Basic):
        item = change(item)
    elif is_dataclass(item) and not isinstance(item, type):
        changed = {field.name: map_expressions(getattr(item, field.name), change) for field in fields(item)}
        item = replace(item, **changed)
    elif isinstance(item, tuple):
        parts = [map_expressions(part, change) for part in item]
        # A named tuple keeps its class.
        item = item._make(parts) if hasattr(item, "_make") else tuple(parts)
    return item


def expressions(record: object) -> list[sp.Basic]:
    """The expressions and matrices in a record, in a fixed order."""
    found: list[sp.Basic] = []

    def note(expr: sp.Basic) -> sp.Basic:
        found.append(expr)
        return expr

    map_expressions(record, note)
    return found
