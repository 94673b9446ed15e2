import pytest

from tests.measurement.rigs import rig
from workbench.data import UserError
from workbench.measurement.bench import DEFAULT_WIRING, Bench, Instrument, check_connection, load_bench, save_bench

ONE = '[[instruments]]\nmodel = "HP4156"\naddress = "GPIB0::17::INSTR"\n'


def test_round_trip(tmp_path):
    meter = Instrument(model="hp4284a", address="GPIB0::5::INSTR", backend="", timeout=30, termination="eoi")
    bench = Bench("Prüfplatz 2", (meter,), {"gate": "SMU1"})
    save_bench(bench, tmp_path / "b.toml")
    assert load_bench(tmp_path / "b.toml") == bench


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_short_file_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "lab.toml").write_bytes(f'# 25 °C\n{ONE}timeout = "500 ms"\n'.replace("\n", "\r\n").encode(encoding))
    bench = load_bench(tmp_path / "lab.toml")
    assert (bench.name, bench.wiring) == ("lab", DEFAULT_WIRING)
    assert (bench.pick("analyzer").model, bench.pick("analyzer").timeout) == ("hp4156", 0.5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "needs an"),
        ("model = hp4155", "line 1"),
        (f"format = 2\n{ONE}", "newer"),
        (ONE.replace("4156", "9999"), "not supported"),
        ('[[instruments]]\naddress = "GPIB0::17::INSTR"', "both a model and an address"),
        (ONE + "timout = 3", "Did you mean timeout"),
        (ONE + '[wirring]\ngate = "SMU1"', "Did you mean wiring"),
        (ONE + '[wiring]\nbulk = "SMU1"', "no terminal"),
        (ONE + "[wiring]\ngate = 2", "lines such as"),
        (ONE + '[wiring]\ngate = "SMU1"\nGate = "SMU2"', "twice"),
    ],
)
def test_mistakes_are_named(tmp_path, text, words):
    (tmp_path / "b.toml").write_text(text)
    with pytest.raises(UserError, match=words) as error:
        load_bench(tmp_path / "b.toml")
    assert "b.toml" in str(error.value)


def test_check_connection():
    with rig() as r:
        traffic = []
        assert "4284A" in check_connection(r.bench.pick("lcr"), traffic.append)
        assert any("*IDN?" in line.text for line in traffic)
        with pytest.raises(UserError, match="4284A"):
            check_connection(Instrument(model="hp4155", address=r.bench.pick("lcr").address))
