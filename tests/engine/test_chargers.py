import itertools

import numpy as np
import pytest

from tests.support import runs
from tests.support.feeders import lane
from tests.support.opendss import Replay

LEAST_KW = 6 * 0.4 / 3**0.5


@pytest.mark.parametrize("guard", ["none", "envelope"])
@pytest.mark.parametrize("mechanism", runs.MECHANISMS)
def test_a_charger_gives_nothing_or_six_amps_and_does_not_toggle(mechanism, guard):
    result = runs.run(
        feeder=lane(),
        mechanism=mechanism,
        guard=guard,
        days=2,
        network__max_loading=0.35,
        cars__min_current_a=6,
        cars__min_on_minutes=45,
        cars__min_off_minutes=30,
    )
    runs.assert_invariants(result)
    assert result.summary["missed_targets"] == 0
    assert guard == "none" or not (
        result.summary["violations"] or Replay(result, feeder=lane()).broken.any()
    )
    kw, soc = (runs.by_step(result, "devices", name) for name in ("car_kw", "car_soc"))
    there = np.pad(~np.isnan(soc), ((1, 1), (0, 0)))
    free = there[:-2] & there[1:-1] & there[2:] & (soc < 0.999) & (soc > 0.201)
    assert not ((abs(kw) > 1e-5) & (abs(kw) < LEAST_KW - 1e-5) & free).any()
    for on, stays in zip((abs(kw) > 1e-5).T, free.T, strict=True):
        states = [
            (state, len(list(run))) for state, run in itertools.groupby(np.where(stays, on, 2))
        ]
        for before, (state, steps), after in zip(states, states[1:], states[2:], strict=False):
            if 2 not in (before[0], state, after[0]) and (guard == "none" or not state):
                assert steps >= (3 if state else 2)
