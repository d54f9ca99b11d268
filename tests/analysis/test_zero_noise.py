"""At zero noise every code is perfect, so rounding error there proves nothing."""

import pytest

from sweep_engine import codes, crossings, run_sweep


def test_an_axis_that_ends_at_zero_noise_has_no_crossing_there():
    both = [codes.unencoded(), codes.binomial(2, 2)]
    data = run_sweep(both, "loss", eta=[0.9, 0.95, 1.0], device="cpu")
    assert data.infidelity_floor.sel(eta=1.0).max() < 1e-24
    with pytest.warns(UserWarning, match="no crossing"):
        assert not len(crossings(data))
