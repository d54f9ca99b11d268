"""The photons of a starting code are counted in the modes of the space that is searched."""

import numpy as np
import pytest

from sweep_engine import InputError, channels, codes, find_code

W_STATE = np.eye(8)[:, [1, 2, 4]].sum(axis=1) / 3**0.5


@pytest.mark.parametrize(
    ("space", "words", "photons"),
    [
        ({"dims": (3, 3)}, np.eye(9)[:, [1, 3]], 1),
        ({"dims": (2, 5)}, np.eye(10)[:, [5, 7]], 2),
        ({"qubits": 3}, np.eye(8)[:, [4, 6]], 1.5),
        ({"qubits": 3, "symmetric": True}, np.stack([np.eye(8)[7], W_STATE], axis=1), 2),
        ({"dims": (9,)}, np.eye(9)[:, [1, 3]], 2),
    ],
)
def test_a_plain_array_is_taken_up_to_its_own_photon_number(space, words, photons):
    assert codes.search(**space, n_mean=photons, start=words).start_words is not None
    with pytest.raises(InputError, match=f"it holds {photons} photons"):
        codes.search(**space, n_mean=photons - 0.1, start=words)


def test_a_search_from_dual_rails_does_no_worse_than_they_do():
    """Loss erases a dual-rail qubit, and an erased qubit has the fidelity 1/4."""
    start = np.eye(9)[:, [1, 3]]
    found = find_code(channels.loss(0.9), dims=(3, 3), n_mean=1.5, start=start, starts=0, rtol=1e-3)
    assert found.result.infidelity <= 0.75 * 0.1 * (1 + 1e-3)
    assert found.code.mean_photons <= 1.5 + 1e-9
