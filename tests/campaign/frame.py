"""The campaign that tests what `ok` promises: random devices, measured on benches with flaws alone and in pairs.

Every other module of this folder that has `SUBJECTS` takes part. Its devices come from ngspice, DEVSIM or equations
of its own, and never from the product's models.

    python -m tests.campaign.frame mos-dc diode-iv --seed 7 --runs 40 --verbose
"""

import argparse
import importlib
import itertools
import math
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from workbench.data.errors import UserError
from workbench.extraction import extract

SIGMAS, OFF = 5.0, 0.05
MOST_MISLED, LEAST_RIGHT, LEAST_QUIET = 0.01, 0.80, 0.95


@dataclass(frozen=True)
class Trial:
    """One device on one bench. `truth` has the parameters that the same measurement on a good bench determines."""

    datasets: list
    truth: dict
    settings: dict = field(default_factory=dict)
    hold: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Subject:
    """`make(rng, flaws)` gives the Trial of a random device with this set of flaws. With none, it has noise alone.

    `runs` is the number of flawed runs in the benchmark, which makes a third as many clean ones.
    """

    method: str
    flaws: tuple
    make: Callable
    runs: int = 90


@dataclass(frozen=True)
class Outcome:
    """`misled` describes each `ok` value that is far from the truth, and `lost` each value that is not `ok`."""

    flaws: tuple
    seed: int
    values: int
    misled: tuple
    lost: tuple
    warned: tuple


def subjects():
    modules = (path.stem for path in sorted(Path(__file__).parent.glob("*.py")) if not path.stem.startswith("test_"))
    found = (getattr(importlib.import_module(f"tests.campaign.{name}"), "SUBJECTS", ()) for name in modules)
    return list(itertools.chain(*found))


def trial_of(subject, flaws, seed):
    return subject.make(np.random.default_rng([seed, zlib.crc32(subject.method.encode())]), frozenset(flaws))


def attempt(subject, flaws, seed):
    trial = trial_of(subject, flaws, seed)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            result = extract(subject.method, trial.datasets, trial.settings, hold=trial.hold)
    except UserError as error:
        return Outcome(flaws, seed, len(trial.truth), (), tuple(trial.truth), (f"refused: {error}",))
    misled, lost = [], []
    for name, truth in trial.truth.items():
        found = result.parameters.get(name)
        if found is None or found.status != "ok":
            lost.append(name)
        elif (off := abs(found.value - truth)) > max(SIGMAS * (found.stderr or 0.0), OFF * abs(truth)):
            sigmas = off / found.stderr if found.stderr else math.inf
            misled.append(f"{name} {found.value:.4g} for {truth:.4g}, {sigmas:.0f}σ")
    codes = tuple(notice.code for notice in result.warnings if notice.warns)
    return Outcome(flaws, seed, len(trial.truth), tuple(misled), tuple(lost), codes)


def schedule(subject, runs, seed):
    """(flaws, seed) of each run: half with one flaw, half with two, and a third as many again with none."""
    pairs = list(itertools.combinations(subject.flaws, 2)) or [subject.flaws]
    shuffled = [pairs[k] for k in np.random.default_rng(seed).permutation(len(pairs))]
    sets = [
        *itertools.islice(itertools.cycle((flaw,) for flaw in subject.flaws), runs - runs // 2),
        *itertools.islice(itertools.cycle(shuffled), runs // 2),
        *[()] * max(runs // 3, 1),
    ]
    return [(flaws, 10_000 * seed + k) for k, flaws in enumerate(sets)]


def campaign(subject, runs=None, seed=0):
    return [attempt(subject, *run) for run in schedule(subject, runs or subject.runs, seed)]


def score(outcomes):
    """The shares of flawed runs that mislead, of their values that are right and `ok`, and of quiet clean runs.

    A clean run that misleads counts against the flawed ones.
    """
    flawed, clean = [o for o in outcomes if o.flaws], [o for o in outcomes if not o.flaws]
    wrong = sum(len(o.misled) + len(o.lost) for o in flawed)
    return (
        sum(bool(o.misled) for o in outcomes) / len(flawed),
        1 - wrong / sum(o.values for o in flawed),
        sum(not o.warned for o in clean) / len(clean),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("methods", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--runs", type=int)
    parser.add_argument("--verbose", action="store_true", help="also list the runs that lose a value")
    options = parser.parse_args()
    for subject in (s for s in subjects() if s.method in options.methods or not options.methods):
        outcomes = campaign(subject, options.runs, options.seed)
        for o in outcomes:
            if o.misled or (o.warned and not o.flaws) or (o.lost and options.verbose):
                print(f"  {'+'.join(o.flaws) or 'clean'} #{o.seed}: misled {o.misled}, lost {o.lost}, {o.warned}")
        print(subject.method, "misled {:.1%}, right and ok {:.1%}, clean and quiet {:.1%}".format(*score(outcomes)))


if __name__ == "__main__":
    main()
