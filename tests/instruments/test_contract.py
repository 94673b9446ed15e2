"""Every entry passes the shipped contract of its role: on its usual link, and behind an adapter with latency."""

import os

import pytest

from instruments.catalog import MODELS, Model
from instruments.emulators.prologix import AdapterServer
from instruments.testing import CONTRACTS, AnalyzerContract
from tests.instruments.outsider import BOX, Box, BoxEmulator
from tests.instruments.rigs import laggard


@pytest.mark.slow
class _BehindALateAdapter:
    def serve(self, emulator):
        if self.entry.key == "velox":
            pytest.skip("Velox's message server speaks over TCP; its GPIB form is proberbench")
        return AdapterServer(emulator, **laggard(os.environ["PYTEST_CURRENT_TEST"]))


for _key, _entry in MODELS.items():
    for _name, _route in ((f"Test_{_key}", ()), (f"Test_{_key}_behind_a_late_adapter", (_BehindALateAdapter,))):
        globals()[_name] = type(_name, (*_route, CONTRACTS[_entry.role]), {"entry": _entry, "fault_places": 2})


class TestAnOutsider(AnalyzerContract):
    entry = BOX


def test_the_contract_fails_a_driver_that_leaves_its_outputs_on():
    class Careless(Box):
        def _finish(self):
            pass

    class Contract(AnalyzerContract):
        entry = Model.of("careless", Careless, BoxEmulator)

    contract = Contract()
    with contract.connect(BoxEmulator(contract.load())) as session, pytest.raises(AssertionError, match="outputs_on"):
        contract.test_a_run_gives_true_points_as_they_come_and_ends_off(session)
