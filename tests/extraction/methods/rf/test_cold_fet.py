"""cold-fet, on three capacitors that ngspice solves."""

import numpy as np
import pytest

from tests.extraction.methods.rf.rc_channel import (
    NAMES,
    assert_card_is_rebuilt,
    assert_doubted,
    assert_recovered,
    codes,
    cold,
    random_elements,
    switched_off,
)
from tests.extraction.methods.rf.rf_devices import network
from tests.extraction.methods.rf.small_signal_bench import assert_covered

pytestmark = pytest.mark.usefixtures("ngspice")
NOISE = 2e-4


@pytest.mark.parametrize("solution", ["fit", "paper"])
def test_cold_fet_is_right_on_three_capacitors(solution):
    true = random_elements(0)
    result = cold(network(*switched_off(true), NOISE), solution=solution)
    assert_recovered(result, true)
    assert codes(result) == {"zero-bias"}
    assert_card_is_rebuilt(result)


def test_cold_fet_shows_the_frequency_dependence_that_a_leaking_channel_causes():
    result = cold(network(*switched_off(random_elements(0), ["Rsd di si 20k"]), NOISE))
    assert "frequency-dependent" in codes(result)
    assert_doubted(result)
    assert np.ptp(result.plots[0].series[4].y) > 10


@pytest.mark.slow
def test_the_errors_of_cold_fet_cover_the_truth():
    true = random_elements(0)
    swept = switched_off(true)
    assert_covered((cold(network(*swept, NOISE, seed)) for seed in range(40)), {n: true[n] for n in NAMES}, 0.1)
