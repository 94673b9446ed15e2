"""The names that plug-ins use. docs/plug-ins.md describes them, and they keep working in later releases."""

from instruments.catalog import Model as DriverEntry
from instruments.driver import WrongInstrument, require_within
from instruments.emulators.emulator import Emulator
from instruments.emulators.scpi import SWITCH, Choice, Number, ScpiError
from instruments.emulators.scpi import ScpiInstrument as ScpiEmulator
from instruments.emulators.solver import Source as EmulatedOutput
from instruments.emulators.solver import solve as solve_load
from instruments.errors import BadReply, InstrumentError, OutOfRange
from instruments.lcr.base import LcrMeter
from instruments.lcr.plan import ImpedanceBlock, ImpedancePlan
from instruments.link import Link
from instruments.matrix.base import Matrix
from instruments.prober.base import Prober
from instruments.scpi import NR3, ScpiDriver
from instruments.smu.base import Analyzer, driven
from instruments.smu.plan import Channel, Follow, Hold, Linear, Listed, Log, Step, Sweep, SweepBlock, SweepPlan
from instruments.units import Unit, Units
from instruments.vna.base import NetworkAnalyzer
from instruments.vna.plan import NetworkBlock, NetworkPlan
from workbench.data import Dataset, Flag, UserError
from workbench.data.errors import SettingError
from workbench.data.plot import Axis, Plot, Series
from workbench.data.settings import Settings, setting
from workbench.data.structure import infer_structure
from workbench.data.text import decode
from workbench.extraction.cards.bipolar.family import BIPOLAR
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.strategy.model import CardModel
from workbench.extraction.core.curves import PointTable
from workbench.extraction.core.fitting import Estimate, Evidence, Flaw, Nuisance, assess, fit, judge, regress, solve
from workbench.extraction.core.method import Check, Method, ParameterSpec, Provides, Request
from workbench.extraction.core.result import Notice, Result
from workbench.extraction.core.solver import Batched
from workbench.formats.registry import Format
from workbench.formats.text import FormatError
from workbench.measurement.dc import DcProgram, Pass, Source
from workbench.measurement.device import Device
from workbench.measurement.routines.routine import Routine
from workbench.models.engines.batch import Ngspice
from workbench.models.engines.equations import Equations
from workbench.models.model import BiasPoints, Engine, Model, Response, SpiceForm
from workbench.models.spice.card import Subcircuit, model_card

__all__ = [
    "BIPOLAR",
    "MOS",
    "NR3",
    "SWITCH",
    "Analyzer",
    "Axis",
    "BadReply",
    "Batched",
    "BiasPoints",
    "CardModel",
    "Channel",
    "Check",
    "Choice",
    "Dataset",
    "DcProgram",
    "Device",
    "DriverEntry",
    "EmulatedOutput",
    "Emulator",
    "Engine",
    "Equations",
    "Estimate",
    "Evidence",
    "Flag",
    "Flaw",
    "Follow",
    "Format",
    "FormatError",
    "Hold",
    "ImpedanceBlock",
    "ImpedancePlan",
    "InstrumentError",
    "LcrMeter",
    "Linear",
    "Link",
    "Listed",
    "Log",
    "Matrix",
    "Method",
    "Model",
    "NetworkAnalyzer",
    "NetworkBlock",
    "NetworkPlan",
    "Ngspice",
    "Notice",
    "Nuisance",
    "Number",
    "OutOfRange",
    "ParameterSpec",
    "Pass",
    "Plot",
    "PointTable",
    "Prober",
    "Provides",
    "Request",
    "Response",
    "Result",
    "Routine",
    "ScpiDriver",
    "ScpiEmulator",
    "ScpiError",
    "Series",
    "SettingError",
    "Settings",
    "Source",
    "SpiceForm",
    "Step",
    "Subcircuit",
    "Sweep",
    "SweepBlock",
    "SweepPlan",
    "Unit",
    "Units",
    "UserError",
    "WrongInstrument",
    "assess",
    "decode",
    "driven",
    "fit",
    "infer_structure",
    "judge",
    "model_card",
    "regress",
    "require_within",
    "setting",
    "solve",
    "solve_load",
]
