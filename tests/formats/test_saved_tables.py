"""Tables as people save them give what the clean table gives, or a message with line and cause."""

import csv
import io
import random
import re

import numpy as np
import pytest

from workbench.data import Dataset, UserError
from workbench.formats import plain_csv, read, table, text

GATE = np.tile(np.arange(13) / 10, 2)
DRAIN = np.repeat([0.05, 1.2], 13)
BIAS = np.arange(3, -20, -1) / 10
FREQ = np.arange(1, 13) * 1e8
S = {
    f"s{ij}_{part}": getattr(int(ij) / 30 / (1 + 1j * FREQ / 7e8), word)
    for ij in ("11", "12", "21", "22")
    for part, word in (("re", "real"), ("im", "imag"))
}
TABLES = {
    "id-vg": {"vg": GATE, "vd": DRAIN, "id": 1e-5 * DRAIN * np.log1p(np.exp((GATE - 0.4) / 0.07)) ** 2},
    "c-v": {"v": BIAS, "c": 1e-11 / (1 - BIAS / 0.8) ** 0.4},
    "soi": {"vs": -GATE, "ve": DRAIN, "id": 1e-15 * np.exp(GATE / 0.05), "ib": 1e-17 * np.exp(GATE / 0.055)},
    "s": {"freq": FREQ, **S},
}
NOTES = [["# W = 1.5e-05"], ["# TEMP = 27.5"], ["# TYPE = n"]]
UNITS = {"v": ("mV", 1e3), "i": ("µA", 1e6), "c": ("fF", 1e15), "f": ("GHz", 1e-9), "s": ("", 1)}
SPELLED = {"vg": "Vgs", "vd": "VDS", "id": "DrainI", "c": "Cp", "v": "Bias", "freq": "Frequency", "vs": "V_S"}
SPELLED |= {"ve": "Vbg", "ib": "Body current", "s11_re": "Re(S11)", "s11_im": "Im(S11)", "s21_re": "S21 real"}


def rows_of(columns, number=lambda x: f"{x:.6e}"):
    return [list(columns), *([number(x) for x in row] for row in zip(*columns.values(), strict=True))]


def saved(rows, notes=NOTES, pad=0, **dialect):
    out = io.StringIO()
    width = len(rows[0]) + pad - 1 if pad else 0
    csv.writer(out, **{"lineterminator": "\n", **dialect}).writerows(r + [""] * (width - len(r)) for r in notes + rows)
    return out.getvalue()


def scaled(columns, form):
    return rows_of(
        {form.format(k, UNITS[k[0]][0]) if k[0] != "s" else k: v * UNITS[k[0]][1] for k, v in columns.items()}
    )


def with_units_row(columns, mark=""):
    rows, units = scaled(columns, "{}"), [UNITS[name[0]][0] for name in columns]
    return [rows[0], [mark + units[0], *units[1:]], *rows[1:]]


WAYS = {
    **{
        code: lambda c, code=code: saved(scaled(c, "{} ({})")).encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1250", "cp1251", "cp1252", "cp850")
    },
    **{
        code: lambda c, code=code: saved(scaled(c, "{} [{}]")).replace("µ", "μ").encode(code)
        for code in ("cp932", "gbk", "cp949", "cp950", "cp1253")
    },
    "decimal commas": lambda c: saved(rows_of(c), pad=1, delimiter=";").replace(".", ","),
    "quoted decimal commas": lambda c: saved(rows_of(c), quoting=csv.QUOTE_ALL).replace(".", ","),
    "tabs": lambda c: saved(rows_of(c), pad=1, delimiter="\t", lineterminator="\r\n"),
    "aligning tabs": lambda c: saved(rows_of(c), delimiter="\t").replace("\t", "\t\t", 1),
    "spaces": lambda c: saved(scaled(c, "{} ({})")).replace(",", "   "),
    "titles": lambda c: "Wafer 7, die 3\n\nOperator: Kim\n" + saved(rows_of(c)) + "\nEnd of data\n",
    "blank rows": lambda c: saved(rows_of(c)).replace("\n", "\n\n,,\n"),
    "units row": lambda c: saved(with_units_row(c)),
    "units in a comment": lambda c: saved(with_units_row(c, "# ")),
    "Origin": lambda c: saved([*with_units_row(c)[:2], ["first try"] * len(c), *with_units_row(c)[2:]]),
    "unit on a second line of the cell": lambda c: saved(scaled(c, "{}\n({})")),
    "capitals": lambda c: saved(scaled(c, "{} ({})")).upper(),
    "small letters": lambda c: saved(scaled(c, "{}_{}")).lower(),
    "spellings": lambda c: saved(rows_of({SPELLED.get(k, k) if "vs" not in c or k != "vg" else k: c[k] for k in c})),
    "prefixes": lambda c: saved(rows_of(c, lambda x: f"{x * 1e6:.7g}u")),
    "quoted and padded": lambda c: saved(rows_of(c), pad=3, quoting=csv.QUOTE_ALL),
    "quoted rows": lambda c: re.sub("(.+)", r'"\1"', saved(rows_of(c))),
    "sep line": lambda c: "sep=;\n" + saved(rows_of(c), delimiter=";"),
    "trailing separators": lambda c: saved(rows_of(c), pad=3),
    "no last line break": lambda c: saved(rows_of(c)).rstrip(),
    "short numbers, no last line break": lambda c: saved(rows_of(c, "{:.7g}".format)).rstrip(),
    "notes in cells": lambda c: saved(rows_of(c), [["# W =", "1.5e-5"], ["TEMP", "27.5", "C"], ["Type", "NMOS"]], 1),
    "notes on one line": lambda c: saved(rows_of(c), [["# W = 15u", " TEMP = 27.5", " TYPE = n"]]),
    "row numbers": lambda c: saved([[str(k or ""), *row] for k, row in enumerate(rows_of(c))]),
    "underlined": lambda c: saved([list(c), ["-----"] * len(c), *rows_of(c)[1:]]),
}


def parse(content):
    return plain_csv.parse(content if isinstance(content, bytes) else content.encode())


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", TABLES)
def test_saved_again(name, way):
    clean, data = parse(saved(rows_of(TABLES[name]))), parse(WAYS[way](TABLES[name]))
    assert (data.units, data.sweeps) == (clean.units, clean.sweeps)
    assert dict(data.meta) == {"W": pytest.approx(1.5e-5), "TEMP": 27.5, "TYPE": "n"}
    assert data.good.all()
    assert data.curve.tolist() == clean.curve.tolist()
    for column, values in TABLES[name].items():
        if column[0] == "s":
            element = data["s"][:, int(column[1]) - 1, int(column[2]) - 1]
            assert (element.real if column.endswith("re") else element.imag) == pytest.approx(values, rel=1e-6)
        else:
            assert data[column] == pytest.approx(values, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("Vsg,Vsd,Id 1,2,3 2,2,4", {"vg": [-1, -2], "vd": [-2, -2]}),
        ("Vgs,Vs,Id 1,0.5,3 2,0.5,4", {"vg": [1.5, 2.5], "vs": [0.5, 0.5]}),
        ("Vcb,Vbe,Ic 1,0.5,3 1,0.6,4", {"vb": [0.5, 0.6], "vc": [1.5, 1.6]}),
        ("Vg,Vsub(mV),Id 1,-500,3 2,-500,4", {"vb": [-0.5, -0.5]}),
        ("#Vds=50mV vg,id 0,1 1,2 #Vds=1.2 0,3 1,4", {"vd": [0.05, 0.05, 1.2, 1.2]}),
        ("freq,c 100K,1P 1M,2f 2meg,3FF", {"freq": [1e5, 1e6, 2e6], "c": [1e-12, 2e-15, 3e-15]}),
        ("freq;c 1.000;1,5 1.000.000;2,5", {"freq": [1e3, 1e6]}),
        ("freq,S11(dB),S11(deg) 1,-20,90 2,0,180", {"s": [0.1j, -1]}),
        (
            "Gate,Out(mA),,Out,Id(Vd=1) 0,1,5,7,8 1,2,6,8,9",
            {"out": [1e-3, 2e-3], "column_3": [5, 6], "id(vd=1)": [8, 9]},
        ),
        ("v,c,Die 0,1,3B 1,2,4C", {"c": [1, 2]}),
    ],
)
def test_conventions(content, expected):
    data = parse(content.replace(" ", "\n") + "\n")
    for name, values in expected.items():
        assert data[name].ravel() == pytest.approx(values, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("v,i 0,1u 1,1M", "line 3: .*milli.*mega"),
        ("v,c 0,1p 1,2F", "line 3: .*farads or femtofarads"),
        ('v,i 0,1 1,"1,234"', "line 3: .*decimals or thousands"),
        ('v,i 0.5,1 1,"1,234"', "line 3: .*decimals or thousands"),
        ("v;i 0,5;1 1.200;2", "line 3: .*decimals or thousands"),
        ("v,i(mA) 0,1 1,2u", "line 3: .*prefix"),
        ("#vd=1 #vd=2 vg,id 0,1 1,2", "line 2: .*more than once"),
        ("freq,s11_mag,s11_phase 1,1,0.5 2,1,1", "degrees or radians"),
    ],
)
def test_what_is_ambiguous_is_refused(content, cause, tmp_path):
    (tmp_path / "die.csv").write_text(content.replace(" ", "\n") + "\n", encoding="utf-8")
    with pytest.raises(UserError, match=f"die.csv.*{cause}"):
        read(tmp_path / "die.csv")


@pytest.mark.parametrize("way", ["tabs", "decimal commas", "quoted decimal commas", "titles", "spaces"])
@pytest.mark.parametrize("name", TABLES)
def test_a_cut_inside_the_last_row_is_refused(name, way):
    whole = WAYS[way](TABLES[name]).removesuffix("\nEnd of data\n").rstrip()
    for size in range(whole.rindex("\n") + 2, len(whole)):
        with pytest.raises(UserError):
            parse(whole[:size])


def test_a_family_cut_between_rows_says_so():
    cut = saved(rows_of(TABLES["id-vg"])[:-4])
    assert "9 of 13 points" in parse(cut).meta["INCOMPLETE"]
    with pytest.raises(UserError, match="9 of 13 points"):
        parse(cut.rstrip())


def test_limits_are_checked_before_any_number_is_read(monkeypatch):
    monkeypatch.setattr(text, "MAX_POINTS", 20)
    monkeypatch.setattr(table, "fast_numbers", None)
    for content, cause in (
        ("v,c\n" + "1,2\n" * 21, "21 points"),
        ("v,c\n" + "1,2\n" * 41, "too many lines"),
        ("v," * 6000 + "c\n1,2\n", "6,001 columns"),
        ("v,c\n" + "1" * 2_000_000, "Line 2: the line is too long"),
    ):
        with pytest.raises(UserError, match=cause):
            parse(content)


def random_dataset(seed):
    rng, pick = np.random.default_rng(seed), random.Random(seed)
    size = pick.randint(1, 12)

    def words():
        return "".join(pick.choices("ab Z9_=+-@,;\t\n\"'#µ\\:[", k=pick.randint(1, 12)))

    def numbers(*shape):
        values = rng.normal(size=shape) * 10.0 ** rng.integers(-300, 300, shape)
        return np.where(rng.random(shape) < 0.1, rng.choice([np.nan, np.inf, 0.0], shape), values)

    names = ["vg", "vgs", "id", "cp", "vsub", "s11_db", "s11r", "flags", "x1", words().replace(":", "")[:5] or "y"]
    columns = {name: numbers(size) for name in pick.sample(names, pick.randint(1, 5))}
    sweeps = pick.sample(list(columns), pick.randint(0, 1))
    if ports := pick.randint(0, 3):
        columns["s"] = rng.normal(size=(size, ports, ports)) + 1j * rng.normal(size=(size, ports, ports))
    meta = {"NOTE": words(), words(): [words(), -1.5], "W": rng.uniform(1e-7, 1e-3), "SETUP": "a=1, b=2"}
    curve = np.cumsum(np.r_[0, rng.random(size - 1) < 0.3])
    return Dataset(columns, sweeps=sweeps, curve=curve, flags=rng.integers(0, 4, size), meta=meta)


@pytest.mark.parametrize("extension", [".csv", ".tsv"])
def test_random_data_read_back_equal_and_hold_no_formula(extension):
    for seed in range(200):
        written = plain_csv.render(data := random_dataset(seed), extension)
        assert parse(written) == data, seed
        for cell in re.split(r"[,;\t\n]", written):
            assert not re.match(r'"?([=+@]|-(?!\d|inf))', cell), seed


def test_our_table_survives_a_spreadsheet():
    data = Dataset({"a": [1, 2], "b": [3, 5]}, units={"a": "K", "b": "W"}, meta={"NOTE": "x, y"})
    assert parse(saved(list(csv.reader(io.StringIO(plain_csv.render(data)))), [], pad=4)) == data


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seeds", [range(300), pytest.param(range(300, 2000), marks=pytest.mark.slow)])
def test_a_damaged_table_gives_data_or_our_error(seeds):
    samples = [way(columns) for columns in TABLES.values() for way in WAYS.values()]
    samples += [plain_csv.render(random_dataset(seed)) for seed in range(40)]
    pieces = [
        b"",
        b"1e999",
        b"1e308",
        b"nan",
        b"inf",
        b"\n# vd = 1\n",
        b"---",
        *(bytes([c]) for c in b'\0\xff\n\t ,;".-#e=(M'),
    ]
    opened = 0
    for seed in seeds:
        pick = random.Random(seed)
        sample = pick.choice(samples)
        content = bytearray(sample if isinstance(sample, bytes) else sample.encode())
        for _ in range(pick.randint(1, 3)):
            at = pick.randrange(min(len(content), pick.choice([150, 10_000])) + 1)
            content[at : at + pick.choice([0, 1, 1, 12, 10_000])] = pick.choice(pieces)
        try:
            opened += len(parse(bytes(content))) > 0
        except UserError as error:
            assert len(str(error)) > 10, seed
    assert 0 < opened < len(seeds)
