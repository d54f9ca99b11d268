"""Channels on bosonic modes: loss, thermal loss, dephasing, idle cavities and displacements.

Each acts independently on every mode of the code, and treats a qubit as the Fock levels 0 and 1.
This module holds their parameters and conventions, and composes them from the stages of `fock.py`.
A channel that adds photons puts out more levels than it takes in, so its output is not cut off.

The private functions here take the number of levels last. With the other arguments bound by
`functools.partial`, which can be pickled, each becomes a channel's `stages`.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial

from sweep_engine.channels.channel import CHANNELS, Channel
from sweep_engine.channels.fock import Amplifier, Attenuator, BeamSplitter, RandomRotation
from sweep_engine.channels.stages import Stage
from sweep_engine.channels.units import T2_LIMIT, TIME, doubt_about_loss, doubt_about_time
from sweep_engine.errors import InputError
from sweep_engine.parameters import Number

_ETA = Number("transmissivity", 0, 1, rivals=("gamma",))
_GAMMA = Number("loss 1 − eta, in place of eta", 0, 1, rivals=("eta",))
_BATH_PHOTONS = Number("mean photon number of the bath", 0, 1000)
_SIGMA = Number("standard deviation of the phase, in radians", 0, 1000)


def _kept_and_lost(eta: float | None, gamma: float | None) -> tuple[float, float]:
    """Return η and 1 − η. Whichever the user gave is passed on exactly."""
    if eta is not None and gamma is None:
        return eta, 1 - eta
    if gamma is not None and eta is None:
        return 1 - gamma, gamma
    raise InputError("a loss channel needs exactly one of eta and gamma.")


def _lossy_channel(
    name: str,
    stages: Callable[[int], list[Stage]],
    parameters: Mapping[str, float | None],
    tail: float = 0.0,
) -> Channel:
    eta = parameters["eta"]
    kept, lost = _kept_and_lost(eta, parameters["gamma"])
    doubt = doubt_about_loss(kept, lost, is_given_as_eta=eta is not None)
    return Channel(name, stages, "modes", tail=tail, parameters=parameters, units_doubt=doubt)


def _gaussian_stages(kept: float, lost: float, added_photons: float, dim: int) -> list[Stage]:
    """Return the phase-insensitive Gaussian channel that takes n̄ to kept · n̄ + added_photons.

    It is exactly pure loss with the transmissivity kept/G, followed by quantum-limited
    amplification with the gain G = 1 + added_photons.
    """
    gain = 1 + added_photons
    # The loss is 1 − kept/G, written without a subtraction. Rounding could take it above 1.
    attenuator = Attenuator(dim, kept=kept / gain, lost=min((lost + added_photons) / gain, 1))
    if not added_photons:
        return [attenuator]
    return [attenuator, Amplifier(dim, added_photons)]


def _truncated_bath_stages(
    kept: float, lost: float, bath_ratio: float, bath_levels: int, dim: int
) -> list[Stage]:
    return [BeamSplitter(dim, kept, lost, bath_ratio, bath_levels)]


def _dephasing_stages(sigma: float, dim: int) -> list[Stage]:
    return [RandomRotation(dim, sigma)]


def _loss_dephasing_stages(kept: float, lost: float, sigma: float, dim: int) -> list[Stage]:
    return [Attenuator(dim, kept, lost), RandomRotation(dim, sigma)]


@CHANNELS.register(eta=_ETA, gamma=_GAMMA)
def loss(eta: float | None = None, gamma: float | None = None) -> Channel:
    """Photon loss.

    Each photon survives with the probability η, as at a beam splitter whose other port holds the
    vacuum. On each mode, the Kraus operator for the loss of l photons is

        E_l |n⟩ = √(C(n, l) (1 − η)^l η^(n − l)) |n − l⟩.

    A cavity whose energy decays at the rate κ has η = exp(−κt) after the time t. On a qubit, this
    channel is amplitude damping. Give exactly one of `eta` and `gamma`.

    Args:
        eta: η, the transmissivity: the fraction of the energy that is kept.
        gamma: γ = 1 − η, in place of `eta`. It keeps the digits of a tiny loss.

    Returns:
        A channel on each mode.

    Examples:
        >>> loss(0.9).kraus(4).shape  # on four levels
        (4, 4, 4)
    """
    kept, lost = _kept_and_lost(eta, gamma)
    added_photons = 0
    stages = partial(_gaussian_stages, kept, lost, added_photons)
    return _lossy_channel("loss", stages, {"eta": eta, "gamma": gamma})


@CHANNELS.register(
    eta=_ETA,
    gamma=_GAMMA,
    n_th=_BATH_PHOTONS,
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

    Each mode a is mixed with its own bath mode b, which holds n_th photons on average:

        a → √η a + √(1 − η) b.

    A mean photon number n̄ thus becomes η n̄ + (1 − η) n_th. Give exactly one of `eta` and `gamma`.

    Args:
        eta: η, the transmissivity: the fraction of the energy that is kept.
        gamma: γ = 1 − η, in place of `eta`. It keeps the digits of a tiny loss.
        n_th: the mean photon number of the bath. The channel adds (1 − η) n_th photons.
        env_levels: if given, the bath is cut to the levels 0, …, env_levels − 1 and renormalised,
            as in arXiv:2607.24968. By default the channel is exact.

    Returns:
        A channel on each mode. It puts out more Fock levels than it takes in.

    Examples:
        >>> thermal_loss(0.87, n_th=1, env_levels=9).kraus(60).shape
        (612, 68, 60)
    """
    kept, lost = _kept_and_lost(eta, gamma)
    parameters = {"eta": eta, "gamma": gamma, "n_th": n_th, "env_levels": env_levels}
    if env_levels is None:
        added_photons = lost * n_th
        stages = partial(_gaussian_stages, kept, lost, added_photons)
        return _lossy_channel("thermal_loss", stages, parameters)

    # The bath's populations fall geometrically, so the levels from L up have the weight ratio^L.
    bath_ratio = n_th / (n_th + 1)
    bath_tail = bath_ratio**env_levels
    stages = partial(_truncated_bath_stages, kept, lost, bath_ratio, env_levels)
    return _lossy_channel("thermal_loss", stages, parameters, tail=bath_tail)


@CHANNELS.register(sigma=_SIGMA)
def dephasing(sigma: float) -> Channel:
    """A random rotation: ρ_mn → ρ_mn exp(−σ²(m−n)²/2).

    Each mode is rotated by exp(iθ a†a), through an angle θ that is Gaussian with the mean 0 and the
    variance σ². The jump operator √κ a†a gives this channel after the time t, with σ² = κt.

    Args:
        sigma: σ, the standard deviation of the angle, in radians.

    Returns:
        A channel on each mode.

    Examples:
        >>> kraus = dephasing(1).kraus(2)
        >>> round(float(kraus[:, 0, 0] @ kraus[:, 1, 1]), 6)  # exp(−1/2)
        0.606531
    """
    stages = partial(_dephasing_stages, sigma)
    return Channel("dephasing", stages, "modes", parameters={"sigma": sigma})


@CHANNELS.register(eta=_ETA, gamma=_GAMMA, sigma=_SIGMA)
def loss_dephasing(
    eta: float | None = None, gamma: float | None = None, *, sigma: float
) -> Channel:
    """Photon loss and dephasing together.

    Each photon survives with the probability η, as in `loss`. Each mode is then rotated through a
    Gaussian angle, as in `dephasing`, which multiplies ρ_mn by exp(−σ²(m − n)²/2). The two commute,
    so this is also the channel of the jump operators √κ a and √κ_φ a†a acting together for the time
    t, with η = exp(−κt) and σ² = κ_φ t. Give exactly one of `eta` and `gamma`. To sweep over the
    time, use `cavity`.

    Args:
        eta: η, the transmissivity: the fraction of the energy that is kept.
        gamma: γ = 1 − η, in place of `eta`. It keeps the digits of a tiny loss.
        sigma: σ, the standard deviation of the angle, in radians.

    Returns:
        A channel on each mode.

    Examples:
        >>> loss_dephasing(gamma=0.05, sigma=0.1)
        loss_dephasing(gamma=0.05, sigma=0.1)
    """
    kept, lost = _kept_and_lost(eta, gamma)
    stages = partial(_loss_dephasing_stages, kept, lost, sigma)
    parameters = {"eta": eta, "gamma": gamma, "sigma": sigma}
    return _lossy_channel("loss_dephasing", stages, parameters)


def _cavity_stages(kept: float, lost: float, n_th: float, sigma: float, dim: int) -> list[Stage]:
    """Dephasing commutes with loss and gain. It goes before the gain, where levels are fewer."""
    attenuator, *amplifier = _gaussian_stages(kept, lost, lost * n_th, dim)
    dephasing = [RandomRotation(dim, sigma)] if sigma else []
    return [attenuator, *dephasing, *amplifier]


@CHANNELS.register(
    time=TIME,
    kappa=Number("rate of energy decay, per unit of time", 0, 1e300, rivals=("t1",)),
    kappa_phi=Number("rate of dephasing; 0 by default", 0, 1e300, rivals=("t2",)),
    t1=Number("lifetime 1/kappa, in place of that", 1e-300, math.inf, rivals=("kappa",)),
    t2=Number(
        "coherence time, in place of kappa_phi; 2·t1 by default",
        1e-300,
        math.inf,
        rivals=("kappa_phi",),
        at_most=T2_LIMIT,
    ),
    n_th=_BATH_PHOTONS,
)
def cavity(
    time: float,
    *,
    kappa: float | None = None,
    kappa_phi: float | None = None,
    t1: float | None = None,
    t2: float | None = None,
    n_th: float = 0,
) -> Channel:
    """An idle cavity, with T1 and T2, or with the rates κ and κ_φ.

    Each mode evolves for the `time` t under the master equation

        dρ/dt = κ (1 + n_th) D[a]ρ + κ n_th D[a†]ρ + κ_φ D[a†a]ρ,

    where D[L]ρ = LρL† − {L†L, ρ}/2. That is exactly `thermal_loss` with η = exp(−κt), followed by
    `dephasing` with σ² = κ_φ t. The lifetimes are T1 = 1/κ and 1/T2 = (κ + κ_φ)/2. They are those
    of the Fock states 0 and 1 in a bath with no photons.

    Args:
        time: how long the cavity idles, in any unit.
        kappa: κ, the rate at which its energy decays, per unit of `time`. For a linewidth f in
            hertz, κ = 2πf.
        kappa_phi: κ_φ, the rate of dephasing. By default there is none.
        t1: T1, in the unit of `time`, in place of `kappa`. It may be infinite.
        t2: T2, in the unit of `time`, in place of `kappa_phi`. It is at most 2·T1.
        n_th: the mean photon number of the bath.

    Returns:
        A channel on each mode. With thermal photons, it puts out more Fock levels than it takes in.

    Examples:
        >>> kraus = cavity(100, t1=600, t2=1000).kraus(2)
        >>> round(float(kraus[:, 0, 0] @ kraus[:, 1, 1]), 6)  # exp(−100/1000)
        0.904837
    """
    parameters = {"time": time, "kappa": kappa, "kappa_phi": kappa_phi, "t1": t1, "t2": t2}
    if kappa is None and t1 is not None:
        kappa = 1 / t1
    elif kappa is None or t1 is not None:
        raise InputError("cavity needs exactly one of kappa and t1.")
    t1 = t1 or (1 / kappa if kappa else math.inf)
    if t2 is not None:
        if kappa_phi is not None:
            raise InputError("cavity takes kappa_phi or t2, and not both.")
        if T2_LIMIT.is_exceeded(t2, t1):
            raise InputError(f"t2 = {t2:g} is above 2·t1 = {2 * t1:g}, which no cavity can have.")
        kappa_phi = max(2 / t2 - kappa, 0)
    sigma = min(math.sqrt((kappa_phi or 0) * time), _SIGMA.high)
    decay = kappa * time
    return Channel(
        "cavity",
        partial(_cavity_stages, math.exp(-decay), -math.expm1(-decay), n_th, sigma),
        "modes",
        parameters=parameters | {"n_th": n_th},
        units_doubt=doubt_about_time(time, t1),
    )


@CHANNELS.register(variance=Number("photons added", 0, 1000))
def displacement(variance: float) -> Channel:
    """Gaussian random displacements.

    Each mode is displaced by D(α) = exp(α a† − α* a), with a complex Gaussian α:

        ρ → ∫ d²α exp(−|α|²/v) D(α) ρ D(α)† / (πv).

    The quadratures x = (a + a†)/√2 and p = (a − a†)/(i√2) are thus shifted independently, each with
    the variance v. In these units the vacuum has the variance 1/2.

    Args:
        variance: v, the mean of |α|². It is also the mean number of photons added.

    Returns:
        A channel on each mode. It puts out more Fock levels than it takes in.

    Examples:
        >>> vacuum = displacement(0.25).kraus(2)[:, :, 0]
        >>> round(float((vacuum**2).sum(axis=0) @ range(vacuum.shape[1])), 6)
        0.25
    """
    kept = 1
    lost = 0
    stages = partial(_gaussian_stages, kept, lost, variance)
    return Channel("displacement", stages, "modes", parameters={"variance": variance})
