"""Why a point must not be trusted. The values are stored in projects, so they never change."""

from enum import IntFlag


class Flag(IntFlag):
    COMPLIANCE = 1
    OTHER_COMPLIANCE = 2
    OVERFLOW = 4
    OSCILLATION = 8
    NOT_MEASURED = 16
    UNSETTLED = 32
    FAULT = 64
    OUTLIER = 128
    NO_CONTACT = 256

    def describe(self) -> str:
        return ", ".join(_WORDS[flag] for flag in self)


_WORDS = {
    Flag.COMPLIANCE: "in compliance",
    Flag.OTHER_COMPLIANCE: "another unit in compliance",
    Flag.OVERFLOW: "over range",
    Flag.OSCILLATION: "oscillating",
    Flag.NOT_MEASURED: "not measured",
    Flag.UNSETTLED: "source not settled",
    Flag.FAULT: "instrument fault",
    Flag.OUTLIER: "outlier",
    Flag.NO_CONTACT: "no contact",
}
