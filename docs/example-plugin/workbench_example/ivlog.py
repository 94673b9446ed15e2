"""A format: the JSON that a lab's own logging script writes, as {"volts": [...], "amps": [...], "celsius": 25}."""

import json

import numpy as np

from workbench.extend import Dataset, Format, FormatError, UserError, decode, infer_structure


def parse(content: bytes) -> Dataset:
    try:
        log = json.loads(decode(content))
        v, i = np.array([log["volts"], log["amps"]], dtype=float)
        meta = {"TEMP": float(log["celsius"])} if "celsius" in log else {}
    except json.JSONDecodeError as error:
        raise FormatError(f"it is not JSON. {error.msg}.", error.lineno) from None
    except (KeyError, TypeError, ValueError):
        raise FormatError("it needs two lists of as many numbers, “volts” and “amps”.") from None
    return infer_structure(Dataset({"v": v, "i": i}, meta=meta))


def render(data: Dataset, extension: str) -> str:
    if "v" not in data or "i" not in data:
        raise UserError("An I-V log holds the columns v and i, which this measurement lacks.")
    good = data.select(data.good)  # the log has no place for flags
    temperature = {"celsius": data.meta["TEMP"]} if "TEMP" in data.meta else {}
    return json.dumps({"volts": good["v"].tolist(), "amps": good["i"].tolist(), **temperature})


FORMAT = Format("ivlog", "I-V log", (".ivlog",), parse, render)
