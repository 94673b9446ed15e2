"""A method as the first releases' manual told users to write it, with the import paths of that time."""

import numpy as np
import pytest
from workbench.extraction.fitting import fit
from workbench.extraction.method import Method, ParameterSpec, Request
from workbench.extraction.result import Result

import workbench
from workbench.data.settings import Settings
from workbench.extraction.registry import METHODS

PARAMETERS = (ParameterSpec("R", "Ω", "Resistance.", default=1e3, log=True),)


def run(request: Request) -> Result:
    good = [data.select(data.good) for data in request.datasets]

    def residuals(values):
        return np.concatenate([(data["v"] / values["R"] - data["i"]) / abs(data["i"]).max() for data in good])

    found = fit(residuals, PARAMETERS, {}, request.hold, progress=request.progress)
    return Result("resistor", found.parameters, found.rms, found.warnings)


METHOD = Method(
    name="resistor",
    title="Resistor",
    summary="The resistance of a straight I-V curve.",
    settings=Settings,
    parameters=PARAMETERS,
    needs=(),
    accepts=lambda data: "v" in data and "i" in data,
    run=run,
)


def test_the_method_still_runs(monkeypatch):
    monkeypatch.setitem(METHODS, "resistor", METHOD)
    v = np.linspace(-1, 1, 41)
    noise = np.random.default_rng(0).normal(0, 1e-6, v.size)
    found = workbench.extract("resistor", [workbench.Dataset({"v": v, "i": v / 470 + noise})]).parameters["R"]
    assert (found.value, found.status) == (pytest.approx(470, rel=1e-3), "ok")
