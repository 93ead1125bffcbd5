"""`make trial`: print the coverage of `solve` on random problems, and the code of each failure."""

import argparse
import statistics
import sys
from collections import Counter, defaultdict

from .coverage import FAMILIES, draw, judge, tolerance, unit
from .friction import friction
from .mixed import mixed

parser = argparse.ArgumentParser(prog="trial", description=__doc__)
parser.add_argument("--first", type=int, default=700_000, help="the first seed")
parser.add_argument("--count", type=int, default=26 * len(FAMILIES), help="of problems")
parser.add_argument("--units", type=float, default=5, help="the time allowed for each")
parser.add_argument("--family", nargs="+", choices=[family.__name__ for family in FAMILIES])
parser.add_argument("--friction", type=int, default=40, help="more problems, of nonlinear friction")
parser.add_argument("--mixed", type=int, default=500, help="more, whose features are independent")
options = parser.parse_args()

CUT_EVERY = 5  # problems, one is asked again for more than its time allows:
CUT_RTOL, CUT_UNITS = 3e-4, 1
FRICTION_RTOL, FRICTION_UNITS = 0.02, 10
MIXED_UNITS = 6


def report(case):
    given_up = not case.converged and case.rtol != CUT_RTOL
    if given_up or case.outcome in ("missed", "gross"):
        print(f"# seed {case.seed}, {case.family}, rtol {case.rtol}: {case.outcome}. {case.detail}")
    if case.outcome == "gross" or given_up:
        call = f"method(problem, x, t, rtol={case.rtol}, rng={case.seed}, **pays)"
        print(f"{case.code}\nprint({call})\n")
    sys.stdout.flush()
    return case


def print_table(heads, rows):
    for cells in (heads, ["---"] * len(heads), *rows):
        print(f"| {' | '.join(map(str, cells))} |")
    print()


def counts(cases):
    found = Counter(case.outcome for case in cases)
    return [found[outcome] for outcome in ("covered", "missed", "gross", "unknown")]


def row(name, cases):
    given_up = sum(not case.converged for case in cases)
    cost = statistics.median(case.seconds for case in cases) / one
    judged = counts(case for case in cases if case.converged)[:3]
    return name, len(cases), *judged, given_up, f"{cost:.2f}"


chosen = [f for f in FAMILIES if not options.family or f.__name__ in options.family]
one, cases, cut_short = unit(), [], []
for seed in range(options.first, options.first + options.count):
    drawn = draw(seed, chosen)
    cases.append(report(judge(seed, *drawn, options.units * one, tolerance(seed))))
    if seed % CUT_EVERY == 0:
        cut_short.append(report(judge(seed, *drawn, CUT_UNITS * one, CUT_RTOL)))

with_friction = [
    report(judge(seed, *draw(seed, [friction]), FRICTION_UNITS * one, FRICTION_RTOL))
    for seed in range(options.first, options.first + options.friction)
]

of_mixed = [
    report(judge(seed, *draw(seed, [mixed]), MIXED_UNITS * one, tolerance(seed)))
    for seed in range(options.first, options.first + options.mixed)
]

groups = defaultdict(list)
for case in cases:
    groups[case.family].append(case)
for case in sorted(cases, key=lambda case: case.rtol):
    groups[f"all at {case.rtol:.0%}"].append(case)
print_table(
    ["Family", "Problems", "Covered", "Missed", "Gross misses", "Given up", "Median units"],
    [
        row(name, group)
        for name, group in [
            *groups.items(),
            ("all", cases),
            ("friction at 2%", with_friction),
            ("mixed", of_mixed),
        ]
        if group
    ],
)
unconverged = [case for case in cases + cut_short + with_friction + of_mixed if not case.converged]
print_table(
    ["Unconverged", "Covered", "Missed", "Gross misses", "Infinite error"],
    [(len(unconverged), *counts(unconverged))],
)


def holds(cases):
    covered, missed, gross, _ = counts(cases)
    return not gross and covered >= 0.94 * (covered + missed)


# To give up is no fault. The tables show how often it happened.
converged = [case for case in cases + with_friction + of_mixed if case.converged]
sys.exit(not (holds(converged) and holds(unconverged) and holds(cut_short)))
