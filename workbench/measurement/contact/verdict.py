"""What the contact check found."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    """`code` is "good", "open", "shorted-gate", "short", "reversed", "unknown", "stopped" or "failed".

    `ok` says that nothing was found wrong; with "unknown", DC cannot prove the contact either. `outputs_off` is False
    if the device may still be under bias, and the message then begins by saying so. `lifeless` says that no terminal
    conducts at all.
    """

    ok: bool
    code: str
    message: str
    outputs_off: bool = True
    lifeless: bool = False
