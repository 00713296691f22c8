"""An edge's start, on traces whose answer is known."""

import numpy as np
import pytest

from ate.methods.slow_edge import edge_start
from ate.methods.traces import crossings
from instruments.roles import Waveform

TIMES = np.arange(8000) * 1e-6
SHAPES = {
    "exponential": lambda since: 1 - np.exp(-since / 5e-4),
    "ramp": lambda since: np.minimum(since / 5e-4, 1),
    "step": lambda since: since > 0,
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("began", [1e-4, 3e-3])
@pytest.mark.parametrize(("rest", "end"), [(0.0, 14.0), (14.0, 0.0)])
def test_an_edge_is_traced_back_to_its_start(shape, began, rest, end):
    volts = rest + (end - rest) * SHAPES[shape](np.maximum(TIMES - began, 0))
    wave = Waveform(0.0, 1e-6, volts + np.random.default_rng(0).normal(0, 0.1, len(TIMES)))
    crossed = float(crossings(wave, 7.0, end > rest)[0])
    start = edge_start(wave, 0.0, crossed, 7.0)
    assert start.value == pytest.approx(began, abs=start.uncertainty + 3e-6)
    assert start.uncertainty < 1e-4


def test_a_delay_that_counts_from_a_strobe_ends_at_the_edges_start_too(simulate):
    """This output falls through 1 MΩ, which the bench's capacitance makes about 0.2 ms late."""
    ran = simulate("R5651T103CA", seed=17, bench="keithley", only=["tTDCH"])
    result = ran.result("tTDCH")
    assert result.value == pytest.approx(ran.session.sim.truth("0001")["tTDCH"], abs=2e-4)
