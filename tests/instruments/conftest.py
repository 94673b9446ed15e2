import pytest


@pytest.fixture(autouse=True)
def timeouts_ignore_the_load(fair_timeouts):
    """Many of these tests shorten the time-out."""
