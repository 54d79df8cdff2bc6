"""Put random models to the package and to an oracle. A family and a seed fix a model.

  agreed     within ten times the accuracy that the manual promises
  WRONG      outside that, with no AccuracyWarning
  warned     the package gave a warning
  refused    the package raised a ValueError
  crashed    any other exception, the memory cap, or the death of the process
  slow       no answer within the time limit
  unchecked  the package answered, but the oracle did not converge

The exit status is 1 if any model was wrong or crashed. An interrupt prints the counts so far.
"""

import argparse
import os
import sys
from contextlib import suppress

from tests.hunt.families import FAMILIES
from tests.hunt.report import Report
from tests.hunt.workers import verdicts


def _options(arguments):
    parser = argparse.ArgumentParser(
        prog="python run.py hunt",
        description=__doc__,
        epilog="families:\n" + "\n".join(f"  {name:22}{family.__doc__}" for name, family in FAMILIES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("families", nargs="*", help="default: all")
    parser.add_argument("--count", type=int, default=200, help="models of each family (%(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="the first seed (%(default)s)")
    parser.add_argument("--workers", type=int, default=1, help="processes (%(default)s)")
    parser.add_argument("--time-limit", type=float, default=30, help="seconds for each model (%(default)s)")
    parser.add_argument("--memory", type=float, default=4, help="gigabytes for each process (%(default)s)")
    parser.add_argument("--verbose", action="store_true", help="print each model and its numbers, as --count 1 does")
    options = parser.parse_args(arguments)
    for name in options.families:
        if name not in FAMILIES:
            parser.error(f"there is no family {name}; choose from {', '.join(FAMILIES)}")
    if min(options.count, options.workers, options.time_limit, options.memory) <= 0:
        parser.error("--count, --workers, --time-limit and --memory must be positive")
    return options


def main(arguments=None):
    options = _options(arguments)
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    jobs = []
    for seed in range(options.seed, options.seed + options.count):
        jobs.extend((FAMILIES[name], seed) for name in options.families or FAMILIES)
    report = Report(verbose=options.verbose or options.count == 1)
    with suppress(KeyboardInterrupt):
        for (family, seed), verdict, seconds in verdicts(jobs, options.workers, options.time_limit, options.memory):
            report.add(family.__name__, seed, verdict, seconds)
    print(f"\n{report.summary()}")
    return 1 if report.faults else 0


if __name__ == "__main__":
    sys.exit(main())
