"""The settings of the methods `library`, `veriloga` and `psp`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Literal

from workbench.data.settings import Settings, setting
from workbench.extraction.cards.bipolar.gathering import BipolarSettings
from workbench.extraction.cards.card_method import with_strategy
from workbench.extraction.cards.general.gathering import GeneralSettings
from workbench.extraction.cards.mos.gathering import MosSettings
from workbench.models.library.files import absolute

PSP_SOURCE = (
    "Give the Verilog-A source of PSP 103, psp103.va, with its include files beside it. CEA-Leti publishes it on its "
    "PSP support pages, and open design kits such as IHP's SG13G2 hold a copy."
)


class SourceSettings(Settings):
    source: str = setting("", "Verilog-A file", help="A .va or .osdi file. A library may need several, with commas.")

    @property
    def sources(self) -> list[Path]:
        whole = self.source.strip().strip('"')
        parts = [whole] if whole and absolute(whole).is_file() else re.split("[,;]", self.source)
        return [absolute(name) for part in parts if (name := part.strip().strip('"'))]


class ForeignSettings(SourceSettings, GeneralSettings, MosSettings, BipolarSettings):
    free: str = setting(
        "", "Parameters to fit", help="Their names, with commas. Without any, the model is only compared."
    )
    sizes: str = setting(
        "", "Sizes", group="Advanced", help="The instance parameters that take W and L, as in wg=W, lg=L; or none."
    )
    family: Literal["auto", "mosfet", "bipolar", "any"] = setting(
        "auto", "Kind of device", group="Advanced", help="Decides the plots, and the regions that a strategy can name."
    )

    @property
    def free_names(self) -> list[str]:
        return list(dict.fromkeys(re.findall(r"[^\s,;]+", self.free.upper())))


class LibrarySettings(ForeignSettings):
    library: str = setting("", "Library", help="The SPICE library's file, which may include others.")
    section: str = setting("", "Section", help="The .lib section, such as the typical corner.")
    device: str = setting("", "Device", help="The subcircuit or model that was measured.")
    corners: bool = setting(True, "Show the corners", help="Draws the band that all the library's sections cover.")

    @property
    def path(self) -> Path:
        return absolute(self.library.strip().strip('"'))


class VerilogaSettings(ForeignSettings):
    module: str = setting("", "Module", help="The module to use, if the file has several.")


class PspSettings(SourceSettings, MosSettings):
    source: str = setting("", "Verilog-A file", help=PSP_SOURCE)
    module: str = setting("", "Module", group="Advanced", help="The module to use, if the file has several.")


SETTINGS = {
    "library": with_strategy(LibrarySettings),
    "veriloga": with_strategy(VerilogaSettings),
    "psp": with_strategy(PspSettings),
}
