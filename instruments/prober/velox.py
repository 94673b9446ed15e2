"""FormFactor Velox, through its message server on TCP port 1412."""

from __future__ import annotations

from instruments.catalog import Model
from instruments.prober.base import Thermal
from instruments.prober.suss import ProberBench

_REGISTER = "FCN=1:RegisterProberApp:ProbeWorkbench ProbeWorkbench 0"
_LAST_NUMBER = 999
_STEADY = (4, 8)
"""At temperature, and ready in hold mode."""


class Velox(ProberBench):
    title = "FormFactor Velox"

    _number = 1

    def _greet(self) -> str:
        if not (reply := self._exchange(_REGISTER)).lower().startswith("rsp="):
            raise self._garbled(_REGISTER, reply)
        return super()._greet()

    def _thermal(self) -> tuple[float, Thermal]:
        (status,) = self._numbers("ReadTemperatureChuckStatus", self._ask("ReadTemperatureChuckStatus")[:1], 1)
        return super()._thermal()[0], "steady" if status in _STEADY else "changing"

    def _ask(self, name: str, arguments: str = "", *, moves: bool = False) -> list[str]:
        self._number = self._number % _LAST_NUMBER + 1
        command, head = f"{name} {arguments}".strip(), f"Rsp={self._number}:"
        reply = self._exchange(f"Cmd={self._number}:{name}:{arguments}", moves=moves)
        if not reply.startswith(head):
            raise self._garbled(command, reply)
        body = reply.removeprefix(head)
        return self._values(command, body if ":" in body else f"{body}:")


VELOX_ENTRY = Model.of("velox", Velox, "instruments.emulators.velox:VeloxEmulator")
