"""The counts of a hunt, and the command that reruns each finding."""

import re
from collections import Counter, defaultdict
from textwrap import indent

from tests.hunt.trial import Outcome

FAULTS = (Outcome.WRONG, Outcome.CRASHED)


def rerun(family, seed):
    return f"python run.py hunt {family} --seed {seed} --count 1"


def _gist(reason):
    """A message without its numbers and diagrams, so that like ones are counted together."""
    without_diagrams = re.sub(r"( ?\b[CR]\(\w+, \w+\)(\*\*\d)?)+", " ...", reason)
    return re.sub(r"\d[\d.e+-]*", "#", without_diagrams)[:160]


class Report:
    def __init__(self, verbose):
        self.verbose = verbose
        self.counts, self.seconds = defaultdict(Counter), Counter()
        self.reasons = defaultdict(list)

    def add(self, family, seed, verdict, seconds):
        outcome, reason, details = verdict
        for row in family, "all":
            self.counts[row][outcome] += 1
            self.seconds[row] += seconds
        if outcome != Outcome.AGREED:
            self.reasons[outcome.value, _gist(reason)].append((family, seed))
        if self.verbose or outcome != Outcome.AGREED:
            print(f"{outcome.value:9} {rerun(family, seed)}    {reason[:200]}".rstrip(), flush=True)
        if details and (self.verbose or outcome in FAULTS):
            print(indent(details, "    "), flush=True)

    @property
    def faults(self):
        return sum(self.counts["all"][outcome] for outcome in FAULTS)

    def summary(self):
        lines = []
        for (outcome, reason), jobs in sorted(self.reasons.items()):
            lines.append(f"{len(jobs):5} {outcome}: {reason}\n      for one: {rerun(*jobs[0])}")
        headings = "".join(f"{outcome.value:>10}" for outcome in Outcome)
        lines.append(f"\n{'family':22}{'models':>7}{headings}{'s/model':>9}")
        for row in sorted(self.seconds, key=lambda row: row == "all"):
            models = self.counts[row].total()
            cells = "".join(f"{self.counts[row][outcome]:10}" for outcome in Outcome)
            lines.append(f"{row:22}{models:7}{cells}{self.seconds[row] / models:9.2f}")
        return "\n".join(lines)
