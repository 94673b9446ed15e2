"""Every file format, by name."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from workbench.data import Dataset
from workbench.formats import (
    citi,
    easyexpert,
    excel,
    mdif,
    mdm,
    mdm_writer,
    plain_csv,
    pna_csv,
    touchstone,
    touchstone_writer,
)


@dataclass(frozen=True)
class Format:
    """A file is read by the format that `recognises` its first bytes, else by the one that has its extension.

    `extensions` are in lower case, with the dot; `pattern` matches further ones.
    """

    name: str
    title: str
    extensions: tuple[str, ...]
    reader: Callable[[bytes], Dataset] | None = None
    writer: Callable[[Dataset, str], str | bytes] | None = None  # takes the data and the extension
    recognises: Callable[[bytes], bool] | None = None
    pattern: str = ""
    extension_reader: Callable[[bytes, str], Dataset] | None = None  # for `reader`, where the extension matters
    files_writer: Callable[[Dataset, Path], dict[Path, str]] | None = None  # for `writer`, where one file may not do

    def has_extension(self, extension: str) -> bool:
        return extension.lower() in self.extensions or bool(
            self.pattern and re.fullmatch(self.pattern, extension.lower())
        )

    @property
    def can_read(self) -> bool:
        return self.reader is not None

    @property
    def can_write(self) -> bool:
        return self.writer is not None or self.files_writer is not None


FORMATS: dict[str, Format] = {
    entry.name: entry
    for entry in (
        Format("csv", "Plain table", (".csv", ".tsv", ".txt", ".dat"), plain_csv.parse, plain_csv.render),
        Format("mdm", "IC-CAP measured data", (".mdm",), mdm.parse, mdm_writer.render, mdm.recognises),
        Format("xlsx", "Excel workbook", (".xlsx",), excel.parse, excel.render, excel.recognises),
        Format("xls", "Keithley 4200 or Excel 97 workbook", (".xls",), excel.parse),
        Format("easyexpert", "Keysight EasyEXPERT CSV", (), easyexpert.parse, recognises=easyexpert.recognises),
        Format(
            "touchstone",
            "Touchstone",
            (".s2p", ".s1p", ".s3p", ".s4p", ".ts"),
            touchstone.parse,
            recognises=touchstone.recognises,
            pattern=touchstone.EXTENSION,
            extension_reader=touchstone.parse,
            files_writer=touchstone_writer.files,
        ),
        Format("citi", "CITIfile", (".cti", ".citi"), citi.parse, recognises=citi.recognises),
        Format("mdif", "MDIF", (".mdf", ".mdif"), mdif.parse),
        Format("pna-csv", "Keysight PNA CSV", (), pna_csv.parse, recognises=pna_csv.recognises),
    )
}
