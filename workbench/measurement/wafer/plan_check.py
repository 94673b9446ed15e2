"""Whether a wafer plan makes sense, as far as that can be told without a bench."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from workbench.data.errors import UserError
from workbench.data.facts import Facts
from workbench.data.quantity import format_quantity
from workbench.measurement.device import FACTS_OF_KIND
from workbench.measurement.routines import find_routine
from workbench.measurement.terminals import TERMINALS_OF_KIND
from workbench.measurement.wafer.parts import Limit, PlannedDevice, PlannedTest, WaferMap, WaferPlan

_LARGEST_WAFER = 0.5


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put the place in front of a refusal's message."""
    try:
        yield
    except UserError as error:
        raise UserError(f"{place}: {error}") from None


def check_plan(plan: WaferPlan) -> WaferPlan:
    """The same plan, or a UserError that names the first thing wrong with it."""
    with within("[map]"):
        _check_map(plan.map)
    if not plan.devices or not plan.tests:
        raise UserError("A plan needs at least one device and one test.")
    check_devices(plan.devices)
    for planned in plan.devices:
        if max(abs(planned.x), abs(planned.y)) > plan.map.diameter:
            raise UserError(f"Device {planned.name}: its offset is larger than the wafer. Write it like “200 um”.")
    for number, test in enumerate(plan.tests, 1):
        with within(f"Test {number} ({test.routine})"):
            _check_test(plan, test)
    for number, extraction in enumerate(plan.extractions, 1):
        from workbench.extraction import METHODS

        with within(f"Extraction {number}"):
            if extraction.method not in METHODS:
                raise UserError(f"There is no method “{extraction.method}”. The methods are {', '.join(METHODS)}.")
            METHODS[extraction.method].settings.parse(extraction.settings)
            for name in extraction.devices:
                plan.device(name)
    for limit in plan.limits:
        with within(f"The limit of {limit.parameter}"):
            _check_limit(plan, limit)
    with within("temperatures"):
        for celsius in plan.temperatures:
            Facts.parse({"TEMP": celsius})
            if plan.temperatures.count(celsius) > 1:
                raise UserError(f"{celsius:g} °C is listed twice.")
    return plan


def check_devices(devices: tuple[PlannedDevice, ...]) -> None:
    names = Counter(planned.name.casefold() for planned in devices)
    for planned in devices:
        if not planned.name.strip():
            raise UserError("Every device needs a name.")
        if names[planned.name.casefold()] > 1:
            raise UserError(f"Two devices are named {planned.name}.")
        with within(f"Device {planned.name}"):
            kind = planned.device.kind
            terminals = TERMINALS_OF_KIND.get(kind, ())
            for terminal, pin in planned.pins.items():
                if terminal not in terminals:
                    raise UserError(f"a {kind} has no terminal “{terminal}”. It has {', '.join(terminals) or 'none'}.")
                if type(pin) is not int or pin < 1:
                    raise UserError(f"the pin of the {terminal} must be a whole number from 1 up, not “{pin}”.")


def _check_map(wafer: WaferMap) -> None:
    if not 0 < wafer.diameter <= _LARGEST_WAFER:
        raise UserError("the diameter must be above 0 and at most 500 mm. A bare number is in metres: write “150 mm”.")
    if not all(0 < pitch <= wafer.diameter for pitch in (wafer.pitch_x, wafer.pitch_y)):
        raise UserError("the pitch must be above 0 and at most the diameter. A bare number is in metres: write “9 mm”.")
    if not wafer.dies:
        raise UserError("there are no dies.")
    for die, count in Counter(wafer.dies).items():
        if count > 1:
            raise UserError(f"die {die} is listed twice.")
        # The home die may be anywhere on the wafer.
        if math.hypot(*wafer.position(die)) > wafer.diameter:
            raise UserError(f"die {die} lies off a wafer of {format_quantity(wafer.diameter, 'm')}.")


def _check_test(plan: WaferPlan, test: PlannedTest) -> None:
    routine = find_routine(test.routine)
    test.resolved()
    kinds = " or ".join(routine.device_kinds)
    for name in test.devices:
        if (kind := plan.device(name).device.kind) not in routine.device_kinds:
            raise UserError(f"it measures a device of kind {kinds}, and {name} is {kind}.")
    measured = [planned for planned in plan.devices if test in plan.tests_of(planned)] if not test.devices else []
    if not measured and not test.devices:
        raise UserError(f"it measures a device of kind {kinds}, and the plan has none.")
    for planned in measured or map(plan.device, test.devices):
        if planned.device.TYPE is None and "TYPE" in FACTS_OF_KIND[planned.device.kind]:
            raise UserError(f"{planned.name} needs a TYPE, n or p, which decides the sign of every bias.")


def _check_limit(plan: WaferPlan, limit: Limit) -> None:
    if limit.low is None and limit.high is None:
        raise UserError("it needs low, high or both.")
    if limit.low is not None and limit.high is not None and not limit.low < limit.high:
        raise UserError("low must be below high.")
    for name in limit.devices:
        plan.device(name)
    for celsius in limit.temperatures:
        if celsius not in plan.temperatures:
            raise UserError(f"{celsius:g} °C is not among the plan's temperatures.")
    parameter_of(plan, limit.parameter)


def parameter_of(plan: WaferPlan, name: str) -> tuple[str, str]:
    """The proper spelling and the unit of a parameter that one of the plan's extractions gives."""
    from workbench.extraction import METHODS

    methods = [METHODS[each.method] for each in plan.extractions if each.method in METHODS]
    for method in methods:
        if spec := method.parameter(name):
            return spec.name, spec.unit
    known = ", ".join(dict.fromkeys(spec.name for method in methods for spec in method.parameters))
    raise UserError(f"no extraction of the plan gives this parameter. They give {known or 'none'}.")
