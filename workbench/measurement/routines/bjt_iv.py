"""A bipolar transistor's forward and reverse Gummel plots, and its output curves."""

from typing import ClassVar, Literal

from instruments.smu.plan import Follow, Hold, Step
from workbench.data.settings import Settings, setting
from workbench.measurement.dc import DcProgram, Pass, Source
from workbench.measurement.device import Device
from workbench.measurement.routines.dc_settings import (
    MIRRORED,
    LinearSettings,
    compliance_setting,
    curves_setting,
    step_setting,
)
from workbench.measurement.routines.routine import Routine, unused

_ALL_THREE = "the emitter, the base and the collector"


class _Forward(Settings):
    start: float = setting(0.3, "VBE start", "V", group="Sweep", help=f"First base voltage. {MIRRORED}")
    stop: float = setting(0.9, "VBE stop", "V", group="Sweep", help=f"Last base voltage. {MIRRORED}")
    step: float = step_setting(0.01)
    vcb: tuple[float, ...] = curves_setting(
        (0.0,), "VCB values", "V", "One curve each, the collector following the base. Reverse bias is positive."
    )
    compliance: float = compliance_setting(_ALL_THREE)


class GummelSettings(LinearSettings, _Forward):
    needed: ClassVar[tuple[str, ...]] = ("base", "collector")


class _Reverse(Settings):
    start: float = setting(0.3, "VBC start", "V", group="Sweep", help=f"First base voltage. {MIRRORED}")
    stop: float = setting(0.8, "VBC stop", "V", group="Sweep", help=f"Last base voltage. {MIRRORED}")
    step: float = step_setting(0.01)
    veb: tuple[float, ...] = curves_setting(
        (0.0,),
        "VEB values",
        "V",
        "One curve each, the emitter following the base. Reverse bias is positive, and too much degrades the gain.",
    )
    compliance: float = compliance_setting(_ALL_THREE)


class ReverseGummelSettings(LinearSettings, _Reverse):
    needed: ClassVar[tuple[str, ...]] = ("base", "emitter")


class _Output(Settings):
    start: float = setting(0.0, "VCE start", "V", group="Sweep", help=f"First collector voltage. {MIRRORED}")
    stop: float = setting(
        1.5, "VCE stop", "V", group="Sweep", help=f"Last collector voltage. Stay below breakdown. {MIRRORED}"
    )
    step: float = step_setting(0.025)
    base: Literal["current", "voltage"] = setting(
        "current", "Step the base's", group="Bias", help="Whether each curve has a base current or a base voltage."
    )
    ib: tuple[float, ...] = curves_setting(
        (2e-6, 4e-6, 6e-6, 8e-6), "Base currents", "A", "One curve each, when the base's current is stepped."
    )
    vb: tuple[float, ...] = curves_setting(
        (0.7, 0.725, 0.75, 0.775), "Base voltages", "V", "One curve each, when the base's voltage is stepped."
    )
    compliance: float = compliance_setting(_ALL_THREE)
    base_compliance: float = setting(
        1.2,
        "Base compliance",
        "V",
        gt=0,
        group="Compliance",
        help="Voltage limit of the base, when its current is stepped. The safety check allows for either sign.",
    )


class OutputSettings(LinearSettings, _Output):
    needed: ClassVar[tuple[str, ...]] = ("base", "collector")


def _gummel(
    settings: GummelSettings | ReverseGummelSettings, device: Device, common: str, follower: str, key: str
) -> DcProgram:
    """Plan a Gummel plot.

    The base is swept against `common`, while `follower` keeps each distance from it that the setting `key` lists.
    """
    offsets = getattr(settings, key)
    sweep, cautions = settings.sweep(settings.start, settings.stop, settings.step, len(offsets))
    if max(settings.start, settings.stop) <= 0:
        cautions += (f"The base never goes above the {common}, so the transistor stays off. {MIRRORED}",)
    passes = [
        Pass(
            (
                settings.source(common, Hold(0.0)),
                settings.source("base", sweep, "stop"),
                settings.source(follower, Follow(1.0, offset), key if offset else "stop"),
            ),
            {key: offset},
        )
        for offset in offsets
    ]
    return settings.program(device, passes, ("vb", key), cautions)


def _output(settings: OutputSettings, device: Device) -> DcProgram:
    stepped = "vb" if settings.base == "voltage" else "ib"
    steps = Step(getattr(settings, stepped))
    if stepped == "vb":
        base = settings.source("base", steps, "vb")
    else:
        base = Source("base", steps, settings.base_compliance, "I", key="ib", compliance_key="base_compliance")
    sweep, cautions = settings.sweep(settings.start, settings.stop, settings.step, len(steps.items))
    idle = ("ib", "base_compliance") if stepped == "vb" else ("vb",)
    cautions += unused(settings, idle, f"the base's {settings.base} is stepped")
    sources = (settings.source("emitter", Hold(0.0)), base, settings.source("collector", sweep, "stop"))
    return settings.program(device, [Pass(sources)], ("vc", stepped), cautions)


BJT_GUMMEL = Routine(
    name="bjt-gummel",
    title="Bipolar Gummel",
    summary="Sweeps the base with the collector following at constant VCB; gives Ic and Ib against VBE.",
    role="analyzer",
    device_kind="bjt",
    settings=GummelSettings,
    method="bjt-dc",
    plan=lambda settings, device: _gummel(settings, device, "emitter", "collector", "vcb"),
)

BJT_REVERSE_GUMMEL = Routine(
    name="bjt-reverse-gummel",
    title="Bipolar reverse Gummel",
    summary="Sweeps the base with the emitter following at constant VEB; gives Ie and Ib against VBC.",
    role="analyzer",
    device_kind="bjt",
    settings=ReverseGummelSettings,
    method="bjt-dc",
    plan=lambda settings, device: _gummel(settings, device, "collector", "emitter", "veb"),
)

BJT_OUTPUT = Routine(
    name="bjt-output",
    title="Bipolar output",
    summary="Sweeps the collector at several base currents or base voltages; gives Ic against VCE.",
    role="analyzer",
    device_kind="bjt",
    settings=OutputSettings,
    method="bjt-dc",
    plan=_output,
)
