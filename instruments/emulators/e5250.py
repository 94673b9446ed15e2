"""The E5250A with E5252A cards, and the B2200A."""

import re
from functools import partial

from instruments.emulators.matrix import PER_CARD, Crosspoint, MatrixEmulator
from instruments.emulators.scpi import SWITCH, Choice, Kind, ScpiError, ScpiInstrument, expect


class E5250AEmulator(ScpiInstrument, MatrixEmulator):
    """In bias mode, the bias input goes to every pin that has no other. The other modes are only remembered."""

    _identity = "HEWLETT-PACKARD,E5250A,VIRTUAL,A.01.00"
    _card_type = "HEWLETT-PACKARD,E5252A,0,1"
    _inputs = 10
    _first_function = "NCON"
    _mode_names: tuple[str, ...] = ("BIAS", "COUPle")

    def __init__(self, time_scale: float = 0.0, seed: int = 0, *, cards: int = 4) -> None:
        super().__init__(self._identity, time_scale, seed)
        self._cards = cards
        self._reset()
        self.setting("[:ROUTe]:FUNCtion", Choice("ACONfig", "NCONfig"), lambda: self, "_function", self._configure)
        self.command("[:ROUTe]:CLOSe[:LIST]", self._close)
        self.command("[:ROUTe]:OPEN[:LIST]", lambda given: self._route(self._asked - set(self._channels(given))))
        self.command("[:ROUTe]:CLOSe[:LIST]?", partial(self._states, True))
        self.command("[:ROUTe]:OPEN[:LIST]?", partial(self._states, False))
        self.command("[:ROUTe]:OPEN:CARD", self._open_card)
        self.command("[:ROUTe]:CLOSe:CARD?", self._list_card)
        self.command("SYSTem:CTYPe?", self._type)
        kinds: dict[str, Kind] = {
            "CONNection:RULE": Choice("FREE", "SROUte"),
            "CONNection:SEQuence": Choice("NSEQ", "BBM", "MBBR"),
        }
        for name, kind in (kinds | {f"{mode}[:STATe]": SWITCH for mode in self._mode_names}).items():
            self.command(f"[:ROUTe]:{name}", partial(self._set_mode, name, kind))

    def _reset(self) -> None:
        self._configure(self._first_function)

    def _configure(self, function: str) -> None:
        self._function = function
        self._modes: dict[str, object] = {}
        self._route(set())

    def _route(self, asked: set[Crosspoint]) -> None:
        self._asked = asked
        idle = set(range(1, self._cards * PER_CARD + 1)) - {pin for _, pin in asked}
        self._switch(asked | {(10, pin) for pin in idle if self._modes.get("BIAS[:STATe]")})

    def _joined(self, first: Crosspoint, second: Crosspoint) -> bool:
        one_card = (first[1] - 1) // PER_CARD == (second[1] - 1) // PER_CARD
        one_path = min(first[0], second[0]) >= 5 and first[0] % 2 == second[0] % 2
        return first[1] == second[1] or (one_card and one_path)

    def _pins(self, card: str, *, every: bool = False) -> range:
        if (every and card.upper() == "ALL") or (card == "0" and self._function == "ACON"):
            return range(1, self._cards * PER_CARD + 1)
        if self._function == "NCON" and card in map(str, range(1, self._cards + 1)):
            return range((int(card) - 1) * PER_CARD + 1, int(card) * PER_CARD + 1)
        raise ScpiError(2000, "Invalid card number")

    def _channels(self, given: list[str]) -> list[Crosspoint]:
        if not (found := re.fullmatch(r"\(@(\d{3,5}(,\d{3,5})*)\)", ",".join(expect(given, 1, 120)))):
            raise ScpiError(-102)
        channels = []
        for name in (name.zfill(5) for name in found[1].split(",")):
            pins, source, output = self._pins(name[0]), int(name[1:3]), int(name[3:])
            if not (1 <= source <= self._inputs and 1 <= output <= len(pins)):
                raise ScpiError(2001, "Invalid channel number")
            channels.append((source, pins[output - 1]))
        return channels

    def _close(self, given: list[str]) -> None:
        asked = set(self._asked)
        for source, pin in self._channels(given):
            if self._modes.get("CONNection:RULE") == "SROU":
                asked = {other for other in asked if other[0] != source and other[1] != pin}
            asked.add((source, pin))
        self._route(asked)

    def _states(self, closed: bool, given: list[str]) -> str:
        return ",".join(str(int((channel in self.closed) == closed)) for channel in self._channels(given))

    def _open_card(self, given: list[str]) -> None:
        pins = self._pins(expect(given, 1)[0], every=True)
        self._route({channel for channel in self._asked if channel[1] not in pins})

    def _list_card(self, given: list[str]) -> str:
        pins = self._pins(card := expect(given, 1)[0])
        return "@" + ",".join(f"{card}{i:02}{pins.index(pin) + 1:02}" for i, pin in sorted(self.closed) if pin in pins)

    def _type(self, given: list[str]) -> str:
        if (card := expect(given, 1)[0]) not in ("1", "2", "3", "4"):
            raise ScpiError(2000, "Invalid card number")
        return self._card_type if int(card) <= self._cards else "NONE,NONE,0,0"

    def _set_mode(self, name: str, kind: Kind, given: list[str]) -> None:
        card, value = expect(given, 2)
        self._pins(card, every=True)
        self._modes[name] = kind.parse(value)
        self._route(self._asked)


class B2200Emulator(E5250AEmulator):
    _identity = "AGILENT TECHNOLOGIES,B2200A,VIRTUAL,A.01.00"
    _card_type = "AGILENT TECHNOLOGIES,B2210A,0,1"
    _inputs = 14
    _first_function = "ACON"
    _mode_names = ("BIAS", "COUPle", "AGND")

    def _joined(self, first: Crosspoint, second: Crosspoint) -> bool:
        return first[1] == second[1]
