"""The recursion that both exact routes run.

Cut time at one instant. A state says what is still to be placed before the cut and which lines cross it;
its value is the sum of all that, as a function of the time of the cut. A rule gives it from earlier states.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from ..jobs import progress
from .exppoly import RUNNING, START, ExpPoly, Ring

Moves = Sequence[tuple[ExpPoly, Hashable]]

DONE = ()
"""The state with nothing left, of value 1."""


class Rule(NamedTuple):
    """value(t) = sum of ``fixed`` at the time ``since``, plus the integral of ``floating`` from there to t."""

    fixed: Moves
    floating: Moves = ()
    since: int = RUNNING
    drift: Moves = ()
    """Further terms of the integrand, with constant weights, by which the linear part moves the lines."""


def apply_rule(ring: Ring, rule: Rule, values: Mapping[Any, ExpPoly]) -> ExpPoly:
    """The value of a state without drift, from those of the earlier ones."""
    value = ring.dot((weight, values[state]) for weight, state in rule.fixed)
    if value and rule.since != RUNNING:
        value = ring.at_zero(value, RUNNING) if rule.since == START else ring.at(value, rule.since)
    if not rule.floating:
        return value
    integral = ring.integral(ring.dot((weight, values[state]) for weight, state in rule.floating), rule.since)
    return ring.sum([value, integral]) if value else integral


class Recursion:
    def __init__(self, ring: Ring, rule: Callable[[Any], Rule]) -> None:
        self._ring, self._rule = ring, rule
        self._numbers: dict[Hashable, int | None] = {DONE: 0}
        self._rules = [Rule(())]

    def __len__(self) -> int:
        return len(self._rules)

    def _alive(self, moves: Moves) -> list[tuple[ExpPoly, int]]:
        return [(weight, number) for weight, state in moves if (number := self._numbers[state]) is not None]

    def explore(self, moves: Moves) -> None:
        """Number the states that lead to ``DONE``, each after those it needs. No arithmetic is done."""
        stack: list[tuple[Hashable, Rule | None]] = [(state, None) for _, state in moves]
        while stack:
            state, rule = stack.pop()
            if rule is not None:
                fixed, floating = self._alive(rule.fixed), self._alive(rule.floating)
                self._numbers[state] = len(self._rules) if fixed or floating else None
                if fixed or floating:
                    self._rules.append(Rule(fixed, floating, rule.since))
            elif state not in self._numbers:
                rule = self._rule(state)
                stack.append((state, rule))
                stack += [(s, None) for _, s in (*rule.fixed, *rule.floating) if s not in self._numbers]

    def values(self, wanted: Sequence[Moves], description: str | None = None) -> list[ExpPoly]:
        """Each weighted sum of states."""
        for moves in wanted:
            self.explore(moves)
        ring, sums = self._ring, [self._alive(moves) for moves in wanted]
        rules: list[Any] = self._rules
        uses = Counter(n for moves in (*sums, *(r.fixed + r.floating for r in rules[1:])) for _, n in moves)
        values, numbers = {0: ring.one}, range(1, len(rules))
        for number in numbers if description is None else progress(numbers, description):
            rule = rules[number]
            values[number] = apply_rule(ring, rule, values)
            for _, n in rule.fixed + rule.floating:
                uses[n] -= 1
                if not uses[n]:
                    del values[n]
        return [ring.dot((weight, values[n]) for weight, n in moves) for moves in sums]
