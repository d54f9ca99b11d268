"""Channels on bosonic modes. A qubit counts as Fock levels 0 and 1."""

from functools import partial

from sweep_engine.channels.channel import CHANNELS, Channel
from sweep_engine.channels.fock import Amplifier, Attenuator, BeamSplitter, RandomRotation
from sweep_engine.channels.stages import Stage
from sweep_engine.errors import InputError
from sweep_engine.parameters import Number

_ETA = Number("transmissivity", 0, 1, rivals=("gamma",))
_GAMMA = Number("loss 1 − eta, in place of eta", 0, 1, rivals=("eta",))
_SIGMA = Number("standard deviation of the phase, in radians", 0, 1000)


def _fractions(eta: float | None, gamma: float | None) -> tuple[float, float]:
    """The fractions of the light that are kept and lost."""
    if eta is not None and gamma is None:
        return eta, 1 - eta
    if gamma is not None and eta is None:
        return 1 - gamma, gamma
    raise InputError("a loss channel needs exactly one of eta and gamma.")


def _gaussian(kept: float, lost: float, added: float, dim: int) -> list[Stage]:
    """Transmission `kept` with `added` photons of noise: loss kept/G, then gain G = 1 + added."""
    first = Attenuator(dim, kept / (1 + added), min((lost + added) / (1 + added), 1))
    return [first, Amplifier(dim, added)] if added else [first]


def _mixing(kept: float, lost: float, ratio: float, levels: int, dim: int) -> list[Stage]:
    return [BeamSplitter(dim, kept, lost, ratio, levels)]


def _rotation(sigma: float, dim: int) -> list[Stage]:
    return [RandomRotation(dim, sigma)]


def _loss_and_rotation(kept: float, lost: float, sigma: float, dim: int) -> list[Stage]:
    return [Attenuator(dim, kept, lost), RandomRotation(dim, sigma)]


@CHANNELS.register(eta=_ETA, gamma=_GAMMA)
def loss(eta: float | None = None, gamma: float | None = None) -> Channel:
    """Photon loss.

    On each mode, E_l|n⟩ = √(C(n, l) (1 − η)^l η^(n−l)) |n − l⟩.

    Args:
        eta: η, the fraction of the light that is kept.
        gamma: 1 − η, in place of `eta`. It keeps the digits of a tiny loss.

    >>> loss(0.9).kraus(4).shape  # on four levels
    (4, 4, 4)
    """
    stages = partial(_gaussian, *_fractions(eta, gamma), 0)
    return Channel("loss", stages, "modes", parameters={"eta": eta, "gamma": gamma})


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
    """A beam splitter that mixes the mode with a thermal bath.

    a → √η a + √(1 − η) b, where the bath b holds n_th photons on average.

    Args:
        eta: η, the transmissivity.
        gamma: 1 − η, in place of `eta`.
        n_th: the bath's mean photon number.
        env_levels: keep only so many levels of the bath, as the paper does. By default the channel
            is exact.

    >>> thermal_loss(0.87, n_th=1, env_levels=9).kraus(60).shape
    (612, 68, 60)
    """
    kept, lost = _fractions(eta, gamma)
    given = {"eta": eta, "gamma": gamma, "n_th": n_th, "env_levels": env_levels}
    if env_levels is None:
        stages = partial(_gaussian, kept, lost, lost * n_th)
        return Channel("thermal_loss", stages, "modes", parameters=given)
    ratio = n_th / (n_th + 1)
    stages = partial(_mixing, kept, lost, ratio, env_levels)
    return Channel("thermal_loss", stages, "modes", tail=ratio**env_levels, parameters=given)


@CHANNELS.register(sigma=_SIGMA)
def dephasing(sigma: float) -> Channel:
    """A random rotation: ρ_mn → ρ_mn exp(−σ²(m−n)²/2).

    Args:
        sigma: σ, the standard deviation of the angle, in radians.

    >>> kraus = dephasing(1).kraus(2)
    >>> round(float(kraus[:, 0, 0] @ kraus[:, 1, 1]), 6)  # exp(−1/2)
    0.606531
    """
    return Channel("dephasing", partial(_rotation, sigma), "modes", parameters={"sigma": sigma})


@CHANNELS.register(eta=_ETA, gamma=_GAMMA, sigma=_SIGMA)
def loss_dephasing(
    eta: float | None = None, gamma: float | None = None, *, sigma: float
) -> Channel:
    """Photon loss and dephasing together.

    This is `loss` and then `dephasing`. The two commute.

    Args:
        eta: η, the fraction of the light that is kept.
        gamma: 1 − η, in place of `eta`.
        sigma: the standard deviation of the angle, in radians.

    >>> loss_dephasing(gamma=0.05, sigma=0.1)
    loss_dephasing(gamma=0.05, sigma=0.1)
    """
    stages = partial(_loss_and_rotation, *_fractions(eta, gamma), sigma)
    given = {"eta": eta, "gamma": gamma, "sigma": sigma}
    return Channel("loss_dephasing", stages, "modes", parameters=given)


@CHANNELS.register(variance=Number("photons added", 0, 1000))
def displacement(variance: float) -> Channel:
    """Gaussian random displacements.

    ρ → ∫ d²α exp(−|α|²/v) D(α) ρ D(α)† / (πv).

    Args:
        variance: v, which is also the mean number of photons added.

    >>> vacuum = displacement(0.25).kraus(2)[:, :, 0]
    >>> round(float((vacuum**2).sum(axis=0) @ range(vacuum.shape[1])), 6)
    0.25
    """
    stages = partial(_gaussian, 1, 0, variance)
    return Channel("displacement", stages, "modes", parameters={"variance": variance})
