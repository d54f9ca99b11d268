"""Hints for the names and units of other packages, which a search by spelling would get wrong.

The nearest spelling of "phase_damping" is "amplitude_damping", and that of "gamma" is "sigma". Both
are other physics, and a job with them would run. So an unknown kind or parameter is first looked up
in the tables below, which give the conversion. Failing that, only a slip of the fingers gets a
"Did you mean".
"""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

_PHASE_DAMPING = (
    "The phase damping of Cirq, PennyLane and Qiskit shrinks coherences by √(1 − γ). It is "
    "phase_flip with p = (1 − √(1 − γ))/2."
)
_QUBIT_DEPHASING = (
    "Dephasing of a qubit is phase_flip. Coherences shrink by 1 − 2p, so for a factor "
    "exp(−t/T2), p = (1 − exp(−t/T2))/2."
)
_DEPOLARIZING = (
    "For depolarizing, p is the probability of an error, as in Cirq, PennyLane and stim. For "
    "Qiskit's ρ → (1 − λ)ρ + λ/2, p = 3λ/4."
)
_RELAXATION = "An idle qubit is relaxation, and an idle mode is cavity. Both take time, t1 and t2."

_KINDS = {
    "channel": {
        r"phase_?damp(ing)?": _PHASE_DAMPING,
        r"(pure|qubit|z)_dephasing|dephase|z_?(error|flip|noise)": _QUBIT_DEPHASING,
        r"x_?(error|flip|noise)": "X with the probability p is bit_flip.",
        r"y_?(error|flip|noise)|bit_?phase_?flip|phase_?bit_?flip": (
            "Y with the probability p is pauli, with py = p."
        ),
        r"phase_?amplitude_?damping|amplitude_?phase_?damping": (
            "That is relaxation with t1 = 1 and time = −ln(1 − a), for the probability a of decay. "
            "Coherences shrink by exp(−time/t2), which in Qiskit is √(1 − a − b)."
        ),
        r"thermal_?relaxation|t1_?t2|idle|idling|decoherence": _RELAXATION,
        r"t1|decay|damping|amplitude_?damp|spontaneous_emission": (
            "The decay of a qubit is amplitude_damping, with gamma = 1 − exp(−t/T1). For a mode it "
            "is loss."
        ),
        r"generali[sz]ed_?amplitude_?damp|gad": (
            "That is generalized_amplitude_damping. Cirq's and PennyLane's p is 1 − excited."
        ),
        r"depolari[sz](e1?|ation|ing_error)": _DEPOLARIZING,
        r"asymmetric_depolari[sz]\w*|pauli_?(channel|error)_?1?|biased\w*": (
            "That is pauli, with px, py and pz, or with p and bias."
        ),
        r"reset": "A reset is no built-in kind. Give its Kraus operators.",
        r"(pure|photon|bosonic)_loss|attenuat\w+|lossy?": (
            "Photon loss is loss, with the transmissivity eta = exp(−κt)."
        ),
        r"thermal(_attenuator|_noise)?": (
            "For a mode that is thermal_loss, and for a qubit generalized_amplitude_damping."
        ),
        r"(gaussian|additive|random)_(noise|displacements?|shifts?)|awgn": (
            "That is displacement. Its variance is the number of photons added, which is σ² for "
            "each quadrature where [q, p] = i."
        ),
        r"heralded_erase|erase": "That is erasure.",
    },
    "code": {
        r"toric": "No toric code is built in. Give its generators to stabilizer.",
        r"bit_?flip|three_qubit": "The code 000, 111 is repetition, with n = 3.",
        r"phase_?flip": 'The code +++, −−− is stabilizer, with generators = ["XXI", "IXX"].',
        r"kitten": "The smallest binomial code is binomial, with order = 1 and spacing = 1.",
        r"perfect|laflamme": "The [[5,1,3]] code is five_qubit.",
        r"four_qubit": "Leung's code is leung. For the [[4,2,2]] code, use stabilizer.",
        r"bacon_shor": "A subsystem code is stabilizer, with its gauge generators as gauge.",
        r"colou?r(_\d+)?": "The colour codes that are built in are steane and color_17.",
    },
}
"""For each pattern of a foreign name of a kind, what to write instead."""
_GENERIC_ENDING = re.compile(r"_?(channel|error|noise|code)$")


class _Conversion(NamedTuple):
    """How a foreign parameter becomes one of ours.

    Attributes:
        kinds: a pattern of the kinds for which it holds.
        names: a pattern of its names.
        advice: the conversion in words.
        ours, convert: our parameter, and its value for a value of theirs, if there is a formula.
    """

    kinds: str
    names: str
    advice: str
    ours: str = ""
    convert: Callable[[float], float] | None = None


_LOSSES = "loss|thermal_loss|loss_dephasing"
_DECAYS = "amplitude_damping|generalized_amplitude_damping"
_CONVERSIONS = [
    _Conversion(
        _LOSSES,
        r"(loss_|attenuation_|eta_)?db|decibels?|attenuation",
        "A loss of L dB is eta = 10^(−L/10).",
        "eta",
        lambda decibels: 10 ** (-abs(decibels) / 10),
    ),
    _Conversion(
        _LOSSES,
        r"kappa_?1?_?(t|tau|dt)?|kt|κ_?t?|chi|time|t1",
        "Loss at the rate κ = 1/T1 for a time t is eta = exp(−κt). The kind cavity takes "
        "time, kappa and t1 as they are.",
        "eta",
        lambda kappa_t: math.exp(-kappa_t),
    ),
    _Conversion(
        _LOSSES,
        r"epsilon|eps|ε|loss|p|loss_rate|r",
        "The share of the photons that is lost is gamma = 1 − eta.",
    ),
    _Conversion(_LOSSES, r"t|tau|transmi\w+|efficiency", "The share that is kept is eta."),
    _Conversion(_LOSSES, r"theta|θ", "A beam splitter of the angle θ keeps eta = cos²θ."),
    _Conversion("thermal_loss", r"n_?bar|n|n_?thermal|n_b", "The bath's photon number is n_th."),
    _Conversion(
        "dephasing",
        r"p|prob\w*|t2",
        f"This kind rotates a mode by a random angle. {_QUBIT_DEPHASING}",
    ),
    _Conversion(
        "dephasing|loss_dephasing",
        r"gamma(_phi|_d|_z)?(_?t)?|lambda|λ|kappa_?(phi|φ)(_?t)?|variance",
        "For a mode with ρ_mn → ρ_mn exp(−γ(m − n)²/2), where γ = κ_φ t, sigma = √γ. A qubit's "
        "phase damping is phase_flip, with p = (1 − √(1 − γ))/2.",
    ),
    _Conversion(
        "phase_flip",
        r"gamma|lambda|λ",
        _PHASE_DAMPING,
        "p",
        lambda gamma: (1 - math.sqrt(1 - gamma)) / 2,
    ),
    _Conversion("phase_flip", r"t2|time|t|sigma", _QUBIT_DEPHASING),
    _Conversion("depolarizing", r"lam(bda)?|λ|param|q", _DEPOLARIZING, "p", lambda q: 0.75 * q),
    _Conversion(
        _DECAYS,
        r"kappa_?t|kt|κ_?t|gamma_?t|t1|time|t",
        "Decay at the rate κ = 1/T1 for a time t is gamma = 1 − exp(−κt).",
        "gamma",
        lambda kappa_t: -math.expm1(-kappa_t),
    ),
    _Conversion(_DECAYS, r"eta", "The probability of decay is gamma = 1 − eta."),
    _Conversion(
        "generalized_amplitude_damping",
        r"p",
        "Cirq's and PennyLane's p is the final population of 0, so excited = 1 − p.",
        "excited",
        lambda ground: 1 - ground,
    ),
    _Conversion(
        "generalized_amplitude_damping|relaxation",
        r"n_?th|n_?bar",
        "A bath of n photons gives excited = n/(2n + 1).",
        "excited",
        lambda photons: photons / (2 * photons + 1),
    ),
    _Conversion(_DECAYS, r"p|epsilon|eps|ε|param_amp", "The probability of decay is gamma."),
    _Conversion("relaxation", r"t_?(phi|φ)", "Pure dephasing adds up as 1/t2 = 1/(2 t1) + 1/T_φ."),
    _Conversion("relaxation", r"pe|excited_state_population", "That population is excited."),
    _Conversion(
        "displacement",
        r"sigma|std",
        "For the deviation σ of each quadrature, where [q, p] = i, variance = σ².",
        "variance",
        lambda sigma: sigma**2,
    ),
    _Conversion(
        "gkp",
        r"(squeezing_|delta_|s_)?db|squeezing|decibels?",
        "A squeezing of s dB is delta = 10^(−s/20).",
        "delta",
        lambda decibels: 10 ** (-abs(decibels) / 20),
    ),
    _Conversion(
        "gkp",
        r"epsilon|eps|ε|beta|β",
        'The envelope exp(−εn) is form = "envelope", with delta = √ε.',
        "delta",
        math.sqrt,
    ),
    _Conversion("gkp", r"n_?bar|photons", "The mean photon number is n_mean."),
    _Conversion("cat", r"n_?bar|photons", "The mean photon number is n_mean."),
    _Conversion("binomial", r"n|s|l", "The N of Michael et al. is order, and their S is spacing."),
    _Conversion("cavity", r"t_?(phi|φ)", "Pure dephasing with the time T_φ is kappa_phi = 2/T_φ."),
    _Conversion("cavity", r"n_?bar|n_?thermal", "The bath's photon number is n_th."),
    _Conversion("cavity", r"kappa_?t|kt|κ_?t", "To sweep κt, give kappa = 1, and κt as time."),
]
_NAMES_WITHOUT_A_FORMULA = ("time", "t1", "t", "kappa", "kappa_", "kappa1", "kappa_1", "κ")
"""The value of such a parameter is not κt, so it is not converted."""


def hint_for_kind(noun: str, name: str, kinds: Iterable[str]) -> str:
    """Give a sentence that helps with an unknown kind of "code", "channel" or "recovery"."""
    kinds = list(kinds)
    stem = _GENERIC_ENDING.sub("", name)
    for tried in (name, stem):
        for pattern, advice in _KINDS.get(noun, {}).items():
            if re.fullmatch(pattern, tried) and tried not in kinds:
                return advice
    return _hint_for_a_slip(stem if stem in kinds else name, kinds)


def hint_for_parameter(kinds: Iterable[str], name: str, value: Any, choices: Iterable[str]) -> str:
    """Give a sentence that helps with an unknown parameter.

    Args:
        kinds: the kind that it was given to, or all the parts of that.
        name, value: the parameter as it was typed. The value may be None.
        choices: the names that are allowed.
    """
    kinds = list(kinds)
    for conversion in _CONVERSIONS:
        is_for_this_kind = any(re.fullmatch(conversion.kinds, kind) for kind in kinds)
        if is_for_this_kind and re.fullmatch(conversion.names, name.lower()):
            example = (
                "" if name.lower() in _NAMES_WITHOUT_A_FORMULA else _example(conversion, value)
            )
            return f"{conversion.advice}{example}"
    return _hint_for_a_slip(name.lower(), list(choices))


def _example(conversion: _Conversion, value: Any) -> str:
    value = value[0] if isinstance(value, list) and value else value
    if not conversion.convert or not isinstance(value, int | float):
        return ""
    try:
        return f" For {value:g}, write {conversion.ours} = {conversion.convert(value):.6g}."
    except (ValueError, ArithmeticError):
        return ""


def _slips_between(first: str, second: str) -> int:
    """Count the letters that must be added, dropped, changed or swapped with a neighbour."""
    counts = [list(range(len(second) + 1))]
    for i, letter in enumerate(first, 1):
        row = [i]
        for j, other in enumerate(second, 1):
            least = min(counts[-1][j] + 1, row[-1] + 1, counts[-1][j - 1] + (letter != other))
            is_a_swap = i > 1 and j > 1 and (first[i - 2], letter) == (other, second[j - 2])
            row.append(min(least, counts[-2][j - 2] + 1) if is_a_swap else least)
        counts.append(row)
    return counts[-1][-1]


def _hint_for_a_slip(name: str, choices: list[str]) -> str:
    """Suggest a name only if just one is a slip away, or has the same letters, or begins so."""
    if not choices:
        return "It takes none."
    name = name[:60]
    allowed_slips = 0 if len(name) < 3 else 1 if len(name) < 8 else 2
    letters = name.replace("_", "")
    for is_meant in (
        lambda choice: choice.lower().replace("_", "") == letters,
        lambda choice: _slips_between(name, choice.lower()) <= allowed_slips,
        lambda choice: len(name) > 3 and choice.lower().startswith(name),
    ):
        meant = [choice for choice in dict.fromkeys(choices) if is_meant(choice)]
        if len(meant) == 1:
            return f'Did you mean "{meant[0]}"?'
    return f"Choose from: {', '.join(dict.fromkeys(choices))}."
