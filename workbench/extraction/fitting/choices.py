"""The error that a choice of the method causes, such as its window, and that the residuals do not show."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from workbench.extraction.fitting import wording
from workbench.extraction.fitting.guard import Fit
from workbench.extraction.method import ParameterSpec
from workbench.extraction.result import Status


def widened(found: Fit, specs: Sequence[ParameterSpec], other: Mapping[str, float]) -> Fit:
    """`found` with the distance to the values of an equally fair choice added to its errors, in quadrature."""
    parameters, warnings = dict(found.parameters), list(found.warnings)
    for spec in specs:
        p = parameters[spec.name]
        if p.value is None or p.stderr is None or spec.name not in other:
            continue
        stderr, size = math.hypot(p.stderr, other[spec.name] - p.value), max(abs(p.value), spec.scale, 1e-300)
        vague = p.status is Status.OK and stderr > spec.tolerance * size
        parameters[spec.name] = replace(p, stderr=stderr, status=Status.UNDETERMINED if vague else p.status)
        if vague:
            warnings.append(wording.uncertain(spec, size, stderr))
    return replace(found, parameters=parameters, warnings=tuple(warnings))
