"""mosfet-nqs: Jang's non-quasi-static small-signal circuit of a MOSFET."""

from workbench.extraction.methods.rf.mosfet_nqs.circuit import CIRCUIT
from workbench.extraction.methods.rf.mosfet_nqs.declaration import NqsSettings
from workbench.extraction.methods.rf.small_signal import make_method

METHOD = make_method(
    CIRCUIT,
    "mosfet-nqs",
    "MOSFET small signal, non-quasi-static",
    "Jang's ten-element circuit from S-parameters, with fT and the onset of non-quasi-static behaviour over bias.",
    NqsSettings,
)
