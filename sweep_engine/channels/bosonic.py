"""Channels on bosonic modes. A qubit counts as Fock levels 0 and 1."""

import numpy as np

from sweep_engine.channels.channel import CHANNELS, Channel
from sweep_engine.channels.fock import amplifier, attenuator, beam_splitter, random_rotation
from sweep_engine.channels.stages import Stage
from sweep_engine.errors import InputError
from sweep_engine.parameters import Number

_ETA = Number("transmissivity", 0, 1)
_GAMMA = Number("loss 1 − eta, in place of eta", 0, 1)
_SIGMA = Number("standard deviation of the phase, in radians", 0, 1000)


def _fractions(eta: float | None, gamma: float | None) -> tuple[float, float]:
    """The fractions of the light that are kept and lost."""
    if eta is not None and gamma is None:
        return eta, 1 - eta
    if gamma is not None and eta is None:
        return 1 - gamma, gamma
    raise InputError("a loss channel needs exactly one of eta and gamma.")


def _gaussian(dim: int, kept: float, lost: float, added: float) -> list[Stage]:
    """Transmission `kept` with `added` photons of noise: loss kept/G, then gain G = 1 + added."""
    first = attenuator(dim, kept / (1 + added), min((lost + added) / (1 + added), 1))
    return [first, amplifier(dim, added)] if added else [first]


@CHANNELS.register(eta=_ETA, gamma=_GAMMA)
def loss(eta: float | None = None, gamma: float | None = None) -> Channel:
    """Photon loss."""
    kept, lost = _fractions(eta, gamma)
    return Channel("loss", lambda dim: _gaussian(dim, kept, lost, 0), "modes")


@CHANNELS.register(
    eta=_ETA,
    gamma=_GAMMA,
    n_th=Number("mean photon number of the bath", 0, 1000),
    env_levels=Number("levels that the bath keeps; by default all", 1, 500, integer=True),
)
def thermal_loss(
    eta: float | None = None,
    gamma: float | None = None,
    *,
    n_th: float,
    env_levels: int | None = None,
) -> Channel:
    """A beam splitter that mixes the mode with a thermal bath."""
    kept, lost = _fractions(eta, gamma)
    if env_levels is None:
        return Channel("thermal_loss", lambda dim: _gaussian(dim, kept, lost, lost * n_th), "modes")
    ratio = n_th / (n_th + 1)
    bath = ratio ** np.arange(env_levels)
    return Channel(
        "thermal_loss",
        lambda dim: [beam_splitter(dim, kept, lost, bath / bath.sum())],
        "modes",
        tail=ratio**env_levels,
    )


@CHANNELS.register(sigma=_SIGMA)
def dephasing(sigma: float) -> Channel:
    """A random rotation: ρ_mn → ρ_mn exp(−σ²(m−n)²/2)."""
    return Channel("dephasing", lambda dim: [random_rotation(dim, sigma)], "modes")


@CHANNELS.register(eta=_ETA, gamma=_GAMMA, sigma=_SIGMA)
def loss_dephasing(
    eta: float | None = None, gamma: float | None = None, *, sigma: float
) -> Channel:
    """Photon loss and dephasing together."""
    kept, lost = _fractions(eta, gamma)
    return Channel(
        "loss_dephasing",
        lambda dim: [attenuator(dim, kept, lost), random_rotation(dim, sigma)],
        "modes",
    )


@CHANNELS.register(variance=Number("photons added", 0, 1000))
def displacement(variance: float) -> Channel:
    """Gaussian random displacements."""
    return Channel("displacement", lambda dim: _gaussian(dim, 1, 0, variance), "modes")
