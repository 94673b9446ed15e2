"""An MPI prober under SENTIO. The error numbers are our own."""

from typing import TypeVar

from instruments.emulators.prober import CONTACT, GAP, HOME, ProberEmulator, Refused, number

_T = TypeVar("_T")
_CODES = {"fault": 1, "state": 2, "command": 4, "argument": 6, "limit": 7, "stopped": 8}


def _pick(name: str, choices: dict[str, _T]) -> _T:
    """Return the choice that is named, in full or by its first letter."""
    for key, value in choices.items():
        if name.lower() in (key, key[0]):
            return value
    raise Refused("argument", f"Invalid parameter {name}")


class SentioEmulator(ProberEmulator):
    """Its own commands are understood only after `*RCS 1`. `status_bits` are sent above the error's ten bits."""

    status_bits = 0
    thermal_error = False
    _native = False

    def _obey(self, message: str) -> bytes | None:
        if not (message := message.strip()):
            return None
        healthy = self._admit(message)
        if message.upper() == "*IDN?":
            return b"MPI Corporation,Sentio - Probe System Software Suite,VIRTUAL,24.0.0.0"
        if message.startswith("*"):
            if healthy and message.upper().startswith("*RCS "):
                self._native = message[5:].strip() == "1"
            return None
        name, _, rest = message.partition(" ")
        try:
            if not healthy:
                raise Refused("fault", "Internal error")
            if not self._native:
                raise Refused("command", "Unknown command")
            code, text = 0, self._carry_out(name.lower(), [part.strip() for part in rest.split(",")] if rest else [])
        except Refused as error:
            code, text = _CODES[error.kind], str(error)
        return f"{code | self.status_bits << 10},0,{text}".encode("latin-1")

    def _carry_out(self, name: str, given: list[str]) -> str:
        origins = {"zero": (0.0, 0.0), "home": HOME, "center": HOME}
        match name, given:
            case "status:get_version", []:
                return "Version: 24.0.0"
            case "get_chuck_xy", [site, reference]:
                _pick(site, {"wafer": 0})
                x, y = _pick(reference, origins)
                return f"{self._at[0] - x:.2f},{self._at[1] - y:.2f}"
            case "get_chuck_z", [reference]:
                if zero := _pick(reference, {"zero": 0.0, "contact": CONTACT, "separation": CONTACT - GAP}):
                    self._need_contact_height()
                return f"{self._at[2] - zero:.2f}"
            case "move_chuck_xy", [reference, right, up]:
                x, y = _pick(reference, origins | {"relative": self._at[:2]})
                self._move_xy(x + number(right), y + number(up))
                return f"{self._at[0]:.2f},{self._at[1]:.2f}"
            case "move_chuck_contact" | "move_chuck_separation", []:
                self._move_z(CONTACT if name == "move_chuck_contact" else CONTACT - GAP)
                return f"{self._at[2]:.2f}"
            case "stop_chuck_xyz", []:
                self._halt()
            case "status:set_chuck_temp", [celsius]:
                self._heat(number(celsius))
            case "status:get_chuck_temp" | "status:get_chuck_temp_setpoint", []:
                self._need_thermal()
                return f"{self._setpoint if name.endswith('setpoint') else self.temperature:.2f}"
            case "status:get_chuck_thermo_state", []:
                return "Error" if self.thermal_error else self._thermal_state()
            case _:
                raise Refused("command", "Unknown command, or wrong number of parameters")
        return "ok"
