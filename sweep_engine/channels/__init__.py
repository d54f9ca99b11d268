"""Parameters to noise. Every function here is also a `kind` of channel in job files."""

from sweep_engine.channels.bosonic import (
    dephasing,
    displacement,
    loss,
    loss_dephasing,
    thermal_loss,
)
from sweep_engine.channels.channel import CHANNELS, Channel
from sweep_engine.channels.qubit import (
    amplitude_damping,
    bit_flip,
    depolarizing,
    erasure,
    phase_flip,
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
    "erasure",
    "file",
    "loss",
    "loss_dephasing",
    "phase_flip",
    "python",
    "thermal_loss",
]
