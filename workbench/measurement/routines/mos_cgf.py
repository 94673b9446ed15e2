"""A MOS capacitor's capacitance and conductance against bias and frequency, for its interface traps."""

from workbench.data.settings import Settings, setting
from workbench.measurement.device import Device
from workbench.measurement.impedance import ImpedanceProgram
from workbench.measurement.routines.lcr import MeterSettings, bias_sweep, frequency_sweep
from workbench.measurement.routines.mos_cv import High, high_setting, sweep_end
from workbench.measurement.routines.routine import Routine


class _Sweep(Settings):
    start: float = sweep_end(-3.0, "Gate start", "The gate against the substrate. Begin well inside accumulation.")
    stop: float = sweep_end(1.5, "Gate stop", "The other end, past the smallest capacitance.")
    step: float = setting(0.05, "Step", "V", group="Sweep", help="Distance between points. Its sign does not matter.")
    freq_start: float = setting(
        1e6, "Frequency start", "Hz", gt=0, group="Sweep", help="High frequencies show the traps near flat band."
    )
    freq_stop: float = setting(
        1e3, "Frequency stop", "Hz", gt=0, group="Sweep", help="Low frequencies reach the traps nearer mid-gap."
    )
    per_decade: int = setting(
        3, "Per decade", ge=1, le=100, group="Sweep", help="Frequencies per decade. Each gets one sweep of the bias."
    )
    high: High = high_setting()


class MosCgfSettings(MeterSettings, _Sweep):
    pass


def _plan(settings: MosCgfSettings, device: Device) -> ImpedanceProgram:
    frequencies = frequency_sweep(settings.freq_start, settings.freq_stop, settings.per_decade)
    biases, cautions = bias_sweep(settings.start, settings.stop, settings.step, len(frequencies))
    return ImpedanceProgram(
        settings.plan(tuple(biases), tuple(frequencies)),
        swapped=settings.high == "substrate",
        keys=("start", "stop"),
        cautions=cautions,
        on_grid=True,
    )


MOS_CGF = Routine(
    name="mos-cgf",
    title="Interface traps C-G-f",
    summary="Sweeps a MOS capacitor's gate at many frequencies; its C and G give the density of interface traps.",
    role="lcr",
    device_kind="moscap",
    settings=MosCgfSettings,
    method="interface-traps",
    plan=_plan,
)
