"""How often `ok` keeps its promise, for every method, on benches with flaws. See `tests/campaign/frame.py`."""

import argparse

from tests.benchmarks.figures import figure, need_ngspice
from tests.campaign.frame import LEAST_QUIET, LEAST_RIGHT, MOST_MISLED, campaign, score, subjects


def row(method, outcomes):
    """The method's line of the table in docs/accuracy.md. A figure that misses its target is bold."""
    flawed, (misled, right, quiet) = sum(bool(outcome.flaws) for outcome in outcomes), score(outcomes)
    shares = ((misled, misled <= MOST_MISLED), (right, right >= LEAST_RIGHT), (quiet, quiet >= LEAST_QUIET))
    cells = [f"{100 * share:.3g} %" if met else f"**{100 * share:.3g} %**" for share, met in shares]
    return " | ".join([f"`{method}`", f"{flawed} + {len(outcomes) - flawed}", *cells])


def report(outcomes):
    flawed = sum(bool(outcome.flaws) for outcome in outcomes)
    misled, right, quiet = (100 * share for share in score(outcomes))
    figure("Runs that mislead", misled, "%", at_most=100 * MOST_MISLED, detail=f"{flawed:,} flawed runs")
    figure("Values that are right and ok", right, "%", at_least=100 * LEAST_RIGHT)
    clean = f"{len(outcomes) - flawed} clean runs"
    figure("Clean runs with no warning", quiet, "%", at_least=100 * LEAST_QUIET, detail=clean)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*")
    parser.add_argument("--seed", type=int, default=100, help="the methods were developed on smaller seeds")
    options = parser.parse_args()
    need_ngspice()
    everything = []
    for subject in subjects():
        if subject.method in options.methods or not options.methods:
            outcomes = campaign(subject, seed=options.seed)
            print(row(subject.method, outcomes), flush=True)
            everything += outcomes
    report(everything)


if __name__ == "__main__":
    main()
