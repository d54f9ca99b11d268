"""Noise channels: functions that turn a few parameters into a `Channel`.

A channel maps ρ to Σ_k K_k ρ K_k†. Each built-in one acts independently, and in the same way, on
every qubit, qudit or mode of the code. Except for `as_channel`, each function here is also a `kind`
of channel in job files, under the same name and with the same parameters.

The kinds of noise:

- `qubit.py`: damping, Pauli noise and erasure.
- `relaxation.py`: idle qubits with T1 and T2, which may come from a device's table.
- `bosonic.py`: photon loss, thermal loss, dephasing, an idle cavity, and displacements.
- `lindblad.py`: the channel of a master equation, which `liouvillian.py` solves.
- `combined.py`: one channel after another, or a different one on each subsystem.
- `mixture.py`: one of several channels, at random.
- `recoveries.py`: a recovery to score, which travels with the noise.
- `user.py`: the user's own Kraus operators, Choi matrices and superoperators.

What they share:

- `channel.py`: the `Channel` record, how it meets a code's subsystems, and the registry `CHANNELS`.
- `stages.py`: a stage is one set of Kraus operators on one subsystem. The routes read stages.
- `units.py`: times and lifetimes, and the warnings about their units.
- `fock.py`: the stages from which the bosonic channels are made.
"""

from sweep_engine.channels.bosonic import (
    cavity,
    dephasing,
    displacement,
    loss,
    loss_dephasing,
    thermal_loss,
)
from sweep_engine.channels.channel import CHANNELS, Channel
from sweep_engine.channels.combined import each, identity, sequence
from sweep_engine.channels.lindblad import lindblad
from sweep_engine.channels.mixture import mixture
from sweep_engine.channels.qubit import (
    amplitude_damping,
    bit_flip,
    depolarizing,
    erasure,
    generalized_amplitude_damping,
    pauli,
    phase_flip,
)
from sweep_engine.channels.relaxation import relaxation
from sweep_engine.channels.user import as_channel, file, python

__all__ = [
    "CHANNELS",
    "Channel",
    "amplitude_damping",
    "as_channel",
    "bit_flip",
    "cavity",
    "dephasing",
    "depolarizing",
    "displacement",
    "each",
    "erasure",
    "file",
    "generalized_amplitude_damping",
    "identity",
    "lindblad",
    "loss",
    "loss_dephasing",
    "mixture",
    "pauli",
    "phase_flip",
    "python",
    "relaxation",
    "sequence",
    "thermal_loss",
]
