"""diode-iv as users call it: the three parameters of a forward curve, or the whole card if the data hold more."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.data.columns import UnsuitableData
from workbench.extraction.cards.diode import sweeps
from workbench.extraction.cards.strategy.points import SAME_TEMPERATURE
from workbench.extraction.core.curves import name_of, stated
from workbench.extraction.core.method import Request
from workbench.extraction.core.result import Notice, Result
from workbench.extraction.methods.dc import diode_iv

_PLAIN = diode_iv.METHOD


def _more(request: Request) -> str:
    """Say what the data hold beyond one diode's forward curve, or return "" if that is nothing."""
    datasets, settings = request.datasets, request.settings
    temperatures = stated(datasets, "TEMP") + [
        t for data in datasets if "temp" in data for t in data["temp"][data.good]
    ]
    if temperatures and np.ptp(temperatures) > SAME_TEMPERATURE:
        return "several temperatures"
    if len({shape for shape in sweeps.shapes_of(datasets) if shape.area}) > 1:
        return "several sizes"
    if any(map(sweeps.is_capacitance, datasets)):
        return "capacitances"
    if request.quick or any(getattr(settings, key) is not None for key in ("vmin", "vmax", "imin", "imax")):
        return ""
    curves = sweeps.oriented([sweeps.Sweep.of(data, settings.current) for data in datasets], settings.forward)
    if not any(curve.turn_on() < np.inf for curve in curves):
        return ""
    if any(curve.broken_down().any() for curve in curves):
        return "breakdown"
    return "a reverse sweep" if any(len(c) and c.v[0] < -0.5 and c.v[-1] < sweeps.ZERO for c in curves) else ""


def _run(request: Request) -> Result:
    if not any(map(_PLAIN.accepts, request.datasets)):
        raise UnsuitableData(
            f"{name_of(request.datasets[:1])} does not suit “{_PLAIN.title}” without an I-V curve, which needs "
            f"{_PLAIN.expects}. For capacitances alone, use “Junction C-V” or “Diode card”."
        )
    if not (more := _more(request)):
        return _PLAIN.run(request)
    from workbench.extraction.cards.card_method import make_method
    from workbench.extraction.cards.diode.recipe import DIODE
    from workbench.models.builtin.spice_diode import too_small

    whole = make_method(DIODE)
    # The whole fit takes about a second, so even a live estimate gets it.
    result = whole.run(replace(request, quick=False, settings=whole.settings.parse(request.settings.dump())))
    text = f"The data hold {more}, so they get the whole card. The method “{whole.title}” can hold any of its values."
    notices = [Notice("card-limited", limit) for limit in [too_small(result.values())] if limit]
    return replace(
        result, method=_PLAIN.name, warnings=(*result.warnings, *notices, Notice("whole-card", text, "note"))
    )


METHOD = replace(
    _PLAIN,
    summary=f"{_PLAIN.summary} With more temperatures, sizes, breakdown or C-V curves, the whole card.",
    accepts=sweeps.accepts,
    enough=_PLAIN.accepts,
    only_beside=True,
    uses=sweeps.uses,
    run=_run,
)
