"""ldmos-small-signal: the equivalent circuit of an LDMOS transistor, with a drain resistance that follows the bias."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from workbench.data.settings import setting
from workbench.extraction.fitting import wording
from workbench.extraction.ldmos_small_signal import direct, model, plots, zero_bias
from workbench.extraction.method import ParameterSpec, Request
from workbench.extraction.result import Notice, Parameter, Result, Status
from workbench.extraction.small_signal.circuit import Circuit, CircuitSettings
from workbench.extraction.small_signal.method import make_method
from workbench.rf.biases import stack


class LdmosSettings(CircuitSettings):
    resistances: Literal["zero-bias", "each-bias"] = setting(
        "zero-bias", "RG and RS from", help="The sweep at Vgs = Vds = 0 if there is one, or each bias's own data."
    )


CIRCUIT = Circuit(
    model.ELEMENTS,
    model.admittance,
    {"direct": direct.direct, "paper": direct.paper},
    direct.per_frequency,
    plots.regressions,
    model.netlist,
    restarts=direct.restarts,
    derived=(ParameterSpec("RD0", "Ω", "Drain resistance at Vgs = Vds = 0, if that was measured.", 10.0),),
)
_EACH_BIAS = make_method(
    CIRCUIT,
    "ldmos-small-signal",
    "LDMOS small-signal circuit",
    "Jang's equivalent circuit of an LDMOS transistor at one bias or a grid, with the drain resistance at each.",
    LdmosSettings,
)
_UNUSED = Notice(
    "zero-bias-unused",
    "The sweep at Vgs = Vds = 0 does not tell RG and RS: the channel is not off, pads remain, or the band is too low. "
    "They come from each bias's own data instead.",
)


def _run(request: Request) -> Result:
    """A delay means something only where there is a transconductance, and only there must it be positive."""
    result = _solve(request)
    delay, warnings = result.parameters["TAU"], result.warnings
    if delay.status == Status.FIXED:
        return result
    if result.parameters["GM"].status not in (Status.OK, Status.FIXED):
        delay = replace(delay, status=Status.UNDETERMINED)
    elif delay.value is not None and delay.value < -3 * (delay.stderr or math.inf):
        warnings += (wording.unphysical(replace(model.DELAY, physical=(0.0, math.inf)), delay.value),)
        delay = replace(delay, status=Status.UNPHYSICAL)
    return replace(result, parameters={**result.parameters, "TAU": delay}, warnings=warnings)


def _solve(request: Request) -> Result:
    off, on = zero_bias.split(request.datasets)
    if not off:
        return _EACH_BIAS.run(request)
    zero = zero_bias.solve(off, request)
    wanted = request.settings.resistances == "zero-bias"
    if not any(data.good.any() for data in on):
        result = _EACH_BIAS.run(replace(request, hold={**zero.off, **request.hold}))
    else:
        shared = zero.shared if wanted else {}
        hold = {name: each.value for name, each in shared.items() if each.value is not None}
        result = _EACH_BIAS.run(replace(request, datasets=on, hold={**hold, **request.hold}))
        if shared:
            result = _share(result, zero, replace(request, datasets=on))
        elif wanted and zero.drain is None:
            result = replace(result, warnings=(*result.warnings, _UNUSED))
    drain = {"RD0": _judged(zero.drain, result)} if zero.drain else {}
    return replace(result, parameters={**result.parameters, **drain}, plots=(*result.plots, *zero.plots))


def _share(result: Result, zero: zero_bias.ZeroBias, request: Request) -> Result:
    """Report RG and RS as measured rather than held, and pass their errors on to the other elements."""
    settings, parameters = request.settings, dict(result.parameters)
    freq = stack(request.datasets, settings.column).freq
    freq = freq[(freq >= (settings.f_low or 0.0)) & (freq <= (settings.f_high or np.inf))]
    for name, more in zero_bias.inherited_errors(parameters, zero.shared, 2 * np.pi * freq).items():
        if (own := parameters[name].stderr) is not None:
            parameters[name] = replace(parameters[name], stderr=math.hypot(own, more))
    notices = list(result.warnings)
    for spec in model.ELEMENTS:
        each = parameters[spec.name]
        if each.status == Status.OK and (each.stderr or 0.0) > spec.tolerance * abs(each.value or 0.0):
            parameters[spec.name] = replace(each, status=Status.UNDETERMINED)
            notices.append(wording.uncertain(spec, each.value or 0.0, each.stderr or 0.0))
    shared = {name: _judged(each, result) for name, each in zero.shared.items()}
    return replace(result, parameters=parameters | shared, warnings=tuple(notices))


def _judged(resistance: Parameter, result: Result) -> Parameter:
    """Three resistances and three capacitances imitate much; only the biased sweep shows whether the circuit suits."""
    unsuited = any(notice.code == "unsuited" for notice in result.warnings)
    return (
        replace(resistance, status=Status.UNDETERMINED) if unsuited and resistance.status == Status.OK else resistance
    )


METHOD = replace(_EACH_BIAS, run=_run)
