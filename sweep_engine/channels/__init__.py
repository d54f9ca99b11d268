"""Parameters to noise. Every function here is also a `kind` of channel in job files."""

from sweep_engine.channels.bosonic import (
    dephasing,
    displacement,
    loss,
    loss_dephasing,
    thermal_loss,
)
from sweep_engine.channels.channel import CHANNELS, Channel
from sweep_engine.channels.combined import each, identity, sequence
from sweep_engine.channels.lindblad import lindblad
from sweep_engine.channels.qubit import (
    amplitude_damping,
    bit_flip,
    depolarizing,
    erasure,
    generalized_amplitude_damping,
    pauli,
    phase_flip,
    relaxation,
)
from sweep_engine.channels.user import as_channel, file, python

__all__ = [
    "CHANNELS",
    "Channel",
    "amplitude_damping",
    "as_channel",
    "bit_flip",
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
    "pauli",
    "phase_flip",
    "python",
    "relaxation",
    "sequence",
    "thermal_loss",
]
