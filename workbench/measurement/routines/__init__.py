"""The measurement routines. A new one is a module here and a line in ROUTINES."""

from workbench.data.errors import UserError
from workbench.measurement.routines.admittance import ADMITTANCE
from workbench.measurement.routines.bjt_iv import BJT_GUMMEL, BJT_OUTPUT, BJT_REVERSE_GUMMEL
from workbench.measurement.routines.diode_iv import DIODE_IV
from workbench.measurement.routines.free_sweep import SWEEP
from workbench.measurement.routines.int_bjt import INT_BJT
from workbench.measurement.routines.junction_cv import JUNCTION_CV
from workbench.measurement.routines.mos_cgf import MOS_CGF
from workbench.measurement.routines.mos_cv import GATE_CV, MOS_CV
from workbench.measurement.routines.mos_iv import MOS_ID_VD, MOS_ID_VG
from workbench.measurement.routines.routine import Routine
from workbench.measurement.routines.s_parameters import S_PARAMETERS, S_STANDARD
from workbench.measurement.routines.soi_gummel import SOI_GUMMEL
from workbench.measurement.routines.soi_ic_vce import SOI_IC_VCE

__all__ = ["ROUTINES", "Routine", "find_routine"]

_ALL = (
    INT_BJT,
    SOI_GUMMEL,
    SOI_IC_VCE,
    MOS_ID_VG,
    MOS_ID_VD,
    BJT_GUMMEL,
    BJT_REVERSE_GUMMEL,
    BJT_OUTPUT,
    DIODE_IV,
    SWEEP,
    JUNCTION_CV,
    MOS_CV,
    MOS_CGF,
    GATE_CV,
    ADMITTANCE,
    S_PARAMETERS,
    S_STANDARD,
)
ROUTINES: dict[str, Routine] = {routine.name: routine for routine in _ALL}


def find_routine(name: str) -> Routine:
    """The routine of this name; INT_BJT spells int-bjt too."""
    if (key := name.strip().lower().replace("_", "-")) not in ROUTINES:
        raise UserError(f"There is no routine “{name}”. Known: {', '.join(ROUTINES)}.")
    return ROUTINES[key]
