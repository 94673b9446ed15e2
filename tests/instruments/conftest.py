from dataclasses import replace
from functools import partial

import pytest

from tests.instruments.rigs import laggard, over_adapter


@pytest.fixture(autouse=True)
def timeouts_ignore_the_load(fair_timeouts):
    """Many of these tests shorten the time-out."""


@pytest.fixture(params=["usual", pytest.param("late-adapter", marks=pytest.mark.slow)])
def route(request):
    """Puts a rig on its usual link, and then behind a Prologix adapter with latency."""
    if request.param == "usual":
        return lambda rig: rig
    return lambda rig: replace(rig, serve=partial(over_adapter, **laggard(request.node.name)))
