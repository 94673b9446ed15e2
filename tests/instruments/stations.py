"""Each prober's and matrix's emulator, and its driver on a link to it."""

from contextlib import contextmanager

import pytest

from instruments.catalog import MODELS, emulated
from instruments.emulators.prologix import AdapterServer
from instruments.emulators.server import Server
from instruments.link import Link, LinkConfig
from tests.instruments.rigs import jitter

PROBERS, MATRICES = ({key: model.emulate for key, model in emulated(role).items()} for role in ("prober", "matrix"))


every_route = pytest.mark.parametrize(
    "serve", [Server, lambda each: AdapterServer(each, latency=jitter(0.016, 0.02))], ids=["socket", "late-adapter"]
)


@contextmanager
def linked(model, emulator=None, *, serve=Server, **options):
    if model == "velox" and serve is not Server:
        pytest.skip("Velox's message server speaks over TCP; its GPIB form is proberbench")
    emulator = emulator or (PROBERS | MATRICES)[model](**options)
    with serve(emulator) as server:
        config = LinkConfig(server.address, timeout=20.0, adapter=getattr(server, "adapter", ""))
        with Link(config, name=model) as link:
            yield MODELS[model].driver(link), emulator


@contextmanager
def impatient(driver):
    """A short time-out, for the one call that is to get no answer."""
    config = driver.link.config
    driver.link.config = LinkConfig(config.address, timeout=0.1, adapter=config.adapter)
    try:
        yield
    finally:
        driver.link.config = config


def say(emulator, *messages):
    """The reply to the last of the messages, with no driver in between."""
    return [emulator.exchange(message.encode()) for message in messages][-1].decode().strip()
