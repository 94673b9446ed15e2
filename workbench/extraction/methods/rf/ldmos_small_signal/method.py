"""ldmos-small-signal: the equivalent circuit of an LDMOS transistor, with a drain resistance that follows the bias."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

from workbench.data.settings import setting
from workbench.extraction.core import wording
from workbench.extraction.core.method import Request
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.methods import hints
from workbench.extraction.methods.rf.ldmos_small_signal import direct, model, plots, zero_bias
from workbench.extraction.methods.rf.network_flaws import CONTACT, suspects_but
from workbench.extraction.methods.rf.small_signal.circuit import Circuit, CircuitSettings, Extras, Solution
from workbench.extraction.methods.rf.small_signal.method import make_method, solve_circuit


class LdmosSettings(CircuitSettings):
    resistances: Literal["zero-bias", "each-bias"] = setting(
        "zero-bias", "RG and RS from", help="The sweep at Vgs = Vds = 0 if there is one, or each bias's own data."
    )


def _extras(solution: Solution) -> Extras:
    """A delay means something only where there is a transconductance, and only there must it be positive."""
    delay, gain = solution.evidence["TAU"], solution.evidence["GM"]
    if not gain.held and not gain.error <= gain.spec.tolerance * (gain.value or 0.0):
        text = "GM is lost in the noise at this bias, so its delay TAU is undetermined."
        delay = delay.doubted(Notice("no-gain", text, cause=Cause.CANNOT_TELL))
    elif not delay.held and delay.value is not None and delay.value < -3 * delay.error:
        delay = delay.rejected(wording.unphysical(replace(model.DELAY, physical=(0.0, math.inf)), delay.value))
    if zero_bias.DRAIN.name not in solution.evidence:
        return Extras([delay])
    resistances = (solution.evidence[name].advised("to a higher frequency") for name in ("RG", "RS", "RI"))
    return Extras([delay, *resistances])


CIRCUIT = Circuit(
    model.ELEMENTS,
    model.admittance,
    {"direct": direct.direct, "paper": direct.paper},
    direct.per_frequency,
    plots.regressions,
    model.netlist,
    restarts=direct.restarts,
    derived=(zero_bias.DRAIN,),
    extras=_extras,
    suspects=suspects_but(CONTACT),
)
_EACH_BIAS = make_method(
    CIRCUIT,
    "ldmos-small-signal",
    "LDMOS small-signal circuit",
    "Jang's equivalent circuit of an LDMOS transistor at one bias or a grid, with the drain resistance at each.",
    LdmosSettings,
    likely=hints.high_voltage,
)
_UNUSED = Notice(
    "zero-bias-unused",
    "The sweep at Vgs = Vds = 0 does not tell RG and RS: the channel is not off, or pads remain. "
    "They come from each bias's own data instead.",
    cause=Cause.FLAWED_DATA,
)


def _run(request: Request) -> Result:
    off, on = zero_bias.split(request.datasets)
    if not off:
        return _EACH_BIAS.run(request)
    zero, name = zero_bias.solve(off, request), _EACH_BIAS.name
    if not any(data.good.any() for data in on):
        result = solve_circuit(CIRCUIT, name, replace(request, hold={**zero.off, **request.hold}))
        drain = {zero_bias.DRAIN.name: result.parameters["RD"]} if zero.companion else {}
        return replace(result, parameters={**result.parameters, **drain}, plots=(*result.plots, *zero.plots))
    result = solve_circuit(CIRCUIT, name, replace(request, datasets=on), zero.companion)
    unused = [_UNUSED] * (request.settings.resistances == "zero-bias" and not zero.companion)
    warnings = (*zero.notices, *result.warnings, *unused)
    return replace(result, warnings=warnings, plots=(*result.plots, *zero.plots))


METHOD = replace(_EACH_BIAS, run=_run)
