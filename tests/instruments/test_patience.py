"""The tests' own time-outs: a starved emulator is waited for, and a silent one is not."""

import threading

import pytest

from instruments.errors import InstrumentTimeout
from tests.instruments.rigs import RIGS


@pytest.mark.parametrize(("model", "query"), [("hp4155", "*IDN?"), ("hp8753", "OUTPIDEN")])
def test_a_starved_emulator_is_waited_for(model, query):
    with RIGS[model].connect() as bench:
        exchange = bench.emulator.exchange

        def starved(message, gone):
            threading.Event().wait(0.3)
            return exchange(message, gone)

        bench.emulator.exchange = starved
        assert "VIRTUAL" in bench.link.query(query, 0.02)
        with pytest.raises(InstrumentTimeout):
            bench.link.read(0.02)
