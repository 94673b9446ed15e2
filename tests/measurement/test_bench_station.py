"""A bench with a prober and a matrix."""

from dataclasses import replace

import pytest

from instruments.checkout import replay
from instruments.emulators.hp4155 import HP4155Emulator
from instruments.emulators.server import Server
from instruments.transcript import Transcript
from tests.instruments.stations import MATRICES, PROBERS, say
from workbench.data import UserError
from workbench.measurement.bench import Bench, Instrument, load_bench, save_bench
from workbench.measurement.instrument_check import check_instrument
from workbench.measurement.runner import outputs_off

HEAD = "format = 1\n" + "".join(
    f'[[instruments]]\nmodel = "{model}"\naddress = "GPIB0::{number}::INSTR"\n'
    for number, model in enumerate(("hp4155", "k707a", "sentio"), 1)
)


@pytest.fixture
def load(tmp_path):
    def from_text(text):
        (path := tmp_path / "bench.toml").write_text(HEAD + text)
        return load_bench(path)

    return from_text


def test_the_tables_are_read_and_saved(load, tmp_path):
    bench = load('[matrix]\nsmu1 = 1\nSMU2 = "b"\nLCR-HIGH = 7\n[prober]\nchuck_y = "same"\nsoak = 60\n')
    assert bench.routes({"SMU2": 11, "LCR-HIGH": 3}) == {2: [11], 7: [3]}
    station = bench.prober.station()
    assert (station.x_sign, station.y_sign, station.soak) == (-1, 1, 60)
    save_bench(bench, path := tmp_path / "again.toml")
    again = load_bench(path)
    assert (again.matrix, again.prober.dump()) == (bench.matrix, bench.prober.dump())
    with pytest.raises(UserError, match="which input of the matrix SMU3 is on"):
        bench.routes({"SMU3": 1})


def test_a_bench_without_them_is_saved_without_them(load, tmp_path):
    bench = load("")
    save_bench(replace(bench, instruments=bench.instruments[:1]), path := tmp_path / "plain.toml")
    assert "matrix" not in path.read_text()
    assert "prober" not in path.read_text()
    assert not load_bench(path).has("prober")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[matrix]\nSMU1 = 1\nSMU2 = 'A'", "both SMU1 and SMU2 on input A"),
        ("[matrix]\nSMU1 = 9", "707A has inputs 1 to 8"),
        ("[matrix]\nSMU1 = 1.5", "input “1.5”"),
        ("[matrix]\nSMU1 = true", "input “True”"),
        ("[matrix]\ngate = 1", "“gate”, which is no unit"),
        ("[matrix]\nSMU1 = 1\nsmu1 = 2", "SMU1 twice"),
        ("[[matrix]]\nmodel = 'b2200'", "one of the"),
        ("[prober]\ntolerance = 0", r"\[prober\]"),
    ],
)
def test_mistakes_are_named(load, text, words):
    with pytest.raises(UserError, match=words):
        load(text)


def test_outputs_off_leaves_prober_and_matrix_alone():
    emulators = {"b2200": MATRICES["b2200"](), "sentio": PROBERS["sentio"](), "hp4155": HP4155Emulator()}
    with (
        Server(emulators["b2200"]) as first,
        Server(emulators["sentio"]) as second,
        Server(emulators["hp4155"]) as third,
    ):
        pairs = zip(emulators, (first, second, third), strict=True)
        instruments = [Instrument(model=model, address=server.address) for model, server in pairs]
        assert outputs_off(Bench("station", (*instruments, Instrument(model="velox")))) == {}
    assert [bool(each.received) for each in emulators.values()] == [False, False, True]


@pytest.mark.parametrize("model", PROBERS | MATRICES)
def test_the_check_moves_nothing_and_replays(model, tmp_path):
    emulator, path = (PROBERS | MATRICES)[model](), tmp_path / "check.jsonl"
    emulator.biased = lambda: True
    with Server(emulator) as server:
        report = check_instrument(Instrument(model=model, address=server.address), path)
    assert (report.ok, emulator.violations) == (True, [])
    assert ("is separated, and is at 25 °C" if model in PROBERS else "Every relay is open") in report.message
    transcript = Transcript.loads(path.read_text())
    result = replay(transcript)
    assert (transcript.header["virtual"], result.departure, result.difference) == (True, "", "")


def test_the_check_gives_the_probers_own_reading_and_needs_no_thermal_chuck(tmp_path):
    emulator = PROBERS["proberbench"](thermal=False)
    say(emulator, "MoveChuck 5000 -2000", "MoveChuckContact")
    with Server(emulator) as server:
        report = check_instrument(Instrument(model="proberbench", address=server.address), tmp_path / "check.jsonl")
    assert report.ok
    assert "reads x 5 mm, y -2 mm from home, is not separated, and gives no temperature" in report.message
