"""Reading MDIF: blocks of network data, each under its own `VAR` lines."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from workbench.data import Array, Dataset
from workbench.formats import network
from workbench.formats.names import standard_name
from workbench.formats.network import Options, Row, Variable
from workbench.formats.registry import Format
from workbench.formats.text import FormatError, check_size, decode_lines, quoted

_VAR = re.compile(r"VAR\s+([^\s=(]+)\s*(?:\(\w*\)\s*)?=(.*)", re.IGNORECASE)
_COLUMN = re.compile(r"(.+)\((real|complex|int|integer|[013])\)")
_PART = re.compile(r"n(\d\d|\d+_\d+)x")


@dataclass
class _Block:
    line: int
    name: str
    variables: dict[str, Variable]
    options: Options | None = None
    labels: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)


def parse(content: bytes) -> Dataset:
    blocks: list[_Block] = []
    parts: list[dict[str, Array]] = []
    noise: dict[str, list[float]] = {}
    for block in _scan(decode_lines(content)):
        if block.name != "NDATA":
            blocks.append(block)
            parts.append(_columns(block))
            if {k: v.shape[1:] for k, v in parts[-1].items()} != {k: v.shape[1:] for k, v in parts[0].items()}:
                raise FormatError("this block holds other quantities than the first.", block.line)
        elif not blocks:
            raise FormatError("noise data come before any network data.", block.line)
        else:
            options = block.options or blocks[-1].options or Options(hertz=1)
            table = network.records(block.rows, 5, "a noise point")
            if options.form != "ma" and block.options:
                gamma = network.to_complex(table[:, 2], table[:, 3], options.form)
                table[:, 2], table[:, 3] = np.abs(gamma), np.angle(gamma, deg=True)
            found = network.noise_table(table, options.hertz, options.reference[0].real)
            found["curve"] = [len(blocks) - 1] * len(table)
            for key, listed in found.items():
                noise.setdefault(key, []).extend(listed)
    if not blocks:
        raise FormatError("it has no block of data between BEGIN and END.")
    sizes = [len(part["freq"]) for part in parts]
    check_size(sum(sizes), len(parts[0]) + len(blocks[-1].variables))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    swept, meta = _variables(blocks)
    for name, values in swept.items():
        network.add_column(columns, name, np.repeat(values, sizes))
    inner_first = sorted(swept, key=lambda name: -np.count_nonzero(swept[name][1:] != swept[name][:-1]))
    hertz = np.repeat([block.options.hertz if block.options else 1.0 for block in blocks], sizes)
    meta |= {"NOISE": noise} if noise else {}
    return network.assemble(columns, meta, ["freq", *inner_first], hertz, curve=np.repeat(range(len(sizes)), sizes))


def _scan(lines: list[str]) -> list[_Block]:
    blocks: list[_Block] = []
    variables: dict[str, Variable] = {}
    block = None
    pending = 0
    for number, whole in enumerate(lines, 1):
        line = whole.partition("!")[0].strip()
        if not (words := line.split()) or (key := words[0].upper()) == "REM":
            continue
        if block is None:
            if match := _VAR.match(line):
                variables[standard_name(match[1])], pending = (number, match[1], match[2].strip()), number
                check_size(0, len(variables))
            elif key == "BEGIN":
                block, pending = _Block(number, "".join(words[1:]).upper(), dict(variables)), 0
                blocks.append(block)
            else:
                raise FormatError(f"{quoted(line)} stands outside BEGIN and END, and is no VAR line.", number)
        elif key == "END":
            block = None
        elif line[0] == "#":
            # The older form is "# AC( GHz S MA R 50 FC 1 0 )".
            text = re.sub(r"(?i)^#\s*AC\s*\(|\bFC\b.*|(?<!j)\)$", "", line)
            block.options = network.parse_options(text, number)
        elif line[0] == "%" or (block.labels and not block.rows and whole[0] == "\t" and line[0].isalpha()):
            block.labels += line.lstrip("%").lower().split()
        else:
            block.rows.append((number, words))
    if block or pending:
        raise FormatError("the last block has no END, so the file is cut off.", block.line if block else pending)
    return blocks


def _columns(block: _Block) -> dict[str, Array]:
    options = block.options or Options(hertz=1, form="ri")
    fields: list[tuple[str, int]] = []  # name, and how many numbers it takes
    labels = iter(block.labels)
    for label in labels:
        if match := _PART.fullmatch(label):
            if next(labels, "") != f"n{match[1]}y":
                raise FormatError(f"the column {label} is not followed by n{match[1]}y.", block.line)
            fields.append((options.kind + match[1], 2))
        elif match := _COLUMN.fullmatch(label):
            fields.append((match[1], 2 if match[2] in ("complex", "3") else 1))
        else:
            fields.append((label, 1))
    if len(fields) < 2 or standard_name(fields[0][0]) != "freq" or fields[0][1] != 1 or not block.rows:
        raise FormatError("a block needs a % line that begins with the frequency, and data below it.", block.line)
    table = network.records(block.rows, sum(width for _, width in fields), "a point")
    traces: dict[str, Array] = {}
    at = 1
    for name, width in fields[1:]:
        values = network.to_complex(table[:, at], table[:, at + 1], options.form) if width == 2 else table[:, at]
        network.add_column(traces, name, values, block.line)
        at += width
    if options.kind != "s" and any(map(_PART.fullmatch, block.labels)) and options.reference != (1,):
        raise FormatError(
            f"it does not say whether its {options.kind.upper()}-parameters are normalised. Export S-parameters.",
            block.line,
        )
    return {"freq": table[:, 0], **network.from_traces(traces, options.reference)}


def _variables(blocks: list[_Block]) -> tuple[dict[str, Array], dict[str, Any]]:
    """Biases and whatever changes between blocks, one value per block; the rest as metadata."""
    if late := [v for name, v in blocks[-1].variables.items() if name not in blocks[0].variables]:
        raise FormatError(f"{quoted(late[0][1])} has no value in the first block.", late[0][0])
    swept: dict[str, Array] = {}
    meta: dict[str, Any] = {}
    fixed = []
    for name, first in reversed(blocks[0].variables.items()):
        stated = [block.variables[name] for block in blocks]
        if network.is_bias(name):
            swept[name] = np.array([network.parse_bias(name, text, line) for line, _, text in stated])
        elif all(text == first[2] for _, _, text in stated):
            fixed.append(first)
        else:
            try:
                swept[name] = np.array([network.parse_bias(name, text, line) for line, _, text in stated])
            except FormatError:  # text: the column counts the blocks, and the metadata hold the words
                swept[name] = np.arange(len(blocks))
                meta[f"VAR_{name.upper()}"] = [text.strip('"') for _, _, text in stated]
    return swept, meta | network.parse_variables(fixed)[1]


FORMAT = Format("mdif", "MDIF", (".mdf", ".mdif"), parse)
