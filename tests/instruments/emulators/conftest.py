from contextlib import ExitStack

import numpy as np
import pytest
import pyvisa

from instruments.emulators.server import Server


class Wire:
    """Plain pyvisa on an emulator's socket, with none of our drivers in between."""

    def __init__(self, resource, emulator):
        self.resource, self.emulator = resource, emulator
        self.write, self.ask = resource.write, resource.query

    def numbers(self, query):
        return np.array(self.resource.query_ascii_values(query))

    def errors(self, *messages):
        """Send the messages, then empty the error queue and return its codes."""
        for message in messages:
            self.write(message)
        codes = []
        while code := int(self.ask(":SYST:ERR?").split(",")[0]):
            codes.append(code)
        return codes

    def send(self, *messages):
        for message in messages:
            assert self.errors(message) == [], message


@pytest.fixture
def connect():
    with ExitStack() as stack:

        def connect(emulator):
            address = stack.enter_context(Server(emulator)).address
            resource = pyvisa.ResourceManager("@py").open_resource(
                address, read_termination="\n", write_termination="\n", timeout=30_000
            )
            stack.callback(resource.close)
            return Wire(resource, emulator)

        yield connect
