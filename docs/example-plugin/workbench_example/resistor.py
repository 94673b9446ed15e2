"""A method: the resistance of a straight I-V curve, by Ohm's law with an offset of the current."""

from collections.abc import Mapping

import numpy as np

from workbench.extend import (
    Axis,
    Method,
    ParameterSpec,
    Plot,
    Request,
    Result,
    Series,
    Settings,
    UserError,
    fit,
    setting,
)

PARAMETERS = (
    ParameterSpec("R", "Ω", "Resistance.", default=1e3, log=True, settle="over a wider range of voltage"),
    ParameterSpec("IOFF", "A", "The current that is read at 0 V.", default=0.0, scale=1e-4),
)


class ResistorSettings(Settings):
    vmax: float | None = setting(
        None, "Fit up to", "V", gt=0, help="Leave out larger voltages, which heat the resistor. Blank fits all."
    )


def run(request: Request) -> Result:
    good = [data.select(data.good) for data in request.datasets]
    v, i = (np.concatenate([data[name] for data in good]) for name in ("v", "i"))
    used = np.abs(v) <= (request.settings.vmax or np.inf)
    if used.sum() < 3 or not i[used].any():
        raise UserError("Fewer than three points are left, or none carries a current. Raise “Fit up to”.")
    largest = np.abs(i[used]).max()

    def current(values: Mapping[str, float]) -> np.ndarray:
        return v / values["R"] + values["IOFF"]

    def residuals(values: Mapping[str, float]) -> np.ndarray:
        return (current(values) - i)[used] / largest

    start = {"R": np.abs(v[used]).max() / largest}
    found = fit(residuals, PARAMETERS, start, request.hold, progress=request.progress)
    series = Series(v, i, "Measured", unused=~used), Series(v, current(found.values), "Fit", "model")
    plot = Plot("Resistor", Axis("V", "V"), Axis("I", "A"), series)
    return Result("resistor", found.parameters, found.rms, found.warnings, (plot,))


METHOD = Method(
    name="resistor",
    title="Resistor",
    summary="The resistance of a straight I-V curve.",
    settings=ResistorSettings,
    parameters=PARAMETERS,
    needs=(),
    accepts=lambda data: "v" in data and "i" in data,
    expects="a voltage v and a current i",
    run=run,
)
