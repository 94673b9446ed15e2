"""Names for runs that would otherwise read the same, made from what differs between them."""

from collections.abc import Mapping, Sequence

Traits = Mapping[str, str]
"""Words for each thing in which a run may differ from others, the most telling first."""


def differences(runs: Sequence[Traits], times: Sequence[str], most: int = 2) -> list[str]:
    """Return for each run the `most` traits that tell it from the others. Runs that are still alike get their time.

    `times` are in ISO 8601, or empty where they are not known.
    """
    told: list[tuple[str, ...]] = [()] * len(runs)
    for key in dict.fromkeys(key for run in runs for key in run):
        longer = [(*words, run.get(key, "")) for words, run in zip(told, runs, strict=True)]
        if len(set(longer)) > len(set(told)) and len(longer[0]) <= most:
            told = longer
    clock = _clock_times(times)
    return [
        ", ".join(filter(None, (*words, time if told.count(words) > 1 else "")))
        for words, time in zip(told, clock, strict=True)
    ]


def _clock_times(times: Sequence[str]) -> list[str]:
    """Return the times with their dates only if those differ, and with their seconds only if they are needed."""
    first = 11 if len({time[:10] for time in times}) == 1 else 5
    last = 16 if len({time[:16] for time in times}) == len(times) else 19
    return [time[first:last].replace("T", " ") for time in times]
