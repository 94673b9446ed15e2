"""How often `ok` keeps its promise, for every method, on benches with flaws. See `tests/campaign/frame.py`."""

import argparse

from tests.benchmarks.figures import figure, need_ngspice
from tests.campaign.frame import LEAST_QUIET, LEAST_RIGHT, MOST_MISLED, campaign, score, subjects


def report(what, outcomes):
    flawed = sum(bool(outcome.flaws) for outcome in outcomes)
    misled, right, quiet = (100 * share for share in score(outcomes))
    figure(f"{what}: runs that mislead", misled, "%", at_most=100 * MOST_MISLED, detail=f"{flawed} flawed runs")
    figure(f"{what}: values right and ok", right, "%", at_least=100 * LEAST_RIGHT)
    clean = f"{len(outcomes) - flawed} clean runs"
    figure(f"{what}: clean runs with no warning", quiet, "%", at_least=100 * LEAST_QUIET, detail=clean)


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
            report(subject.method, outcomes)
            everything += outcomes
    report("All of these", everything)


if __name__ == "__main__":
    main()
