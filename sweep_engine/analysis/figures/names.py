"""What a figure calls things: codes, channels, parameters and variables, as a paper would.

The label `thermal_loss(n_th=0.1)` becomes "thermal loss, n̄_th = 0.1", with the symbol typeset. A
label of the user's own stays the text that it is. Nothing in it is ever read as mathematics.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import matplotlib
import numpy as np
import xarray as xr

from sweep_engine.channels import CHANNELS
from sweep_engine.codes import CODES

_KINDS = {
    "leung": "Leung",
    "five_qubit": "five-qubit",
    "steane": "Steane",
    "shor": "Shor",
    "surface_9": "surface-9",
    "eleven_qubit": "[[11,1,5]]",
    "color_17": "[[17,1,5]] colour",
    "golay": "Golay",
    "gkp": "GKP",
    "dual_rail": "dual-rail",
    "pair_cat": "pair-cat",
    "chuang_leung_yamamoto": "Chuang–Leung–Yamamoto",
    "aydin_alekseyev_barg": "Aydin–Alekseyev–Barg",
    "pollatsek_ruskai": "Pollatsek–Ruskai",
    "search": "best found",
    "stabilizer": "stabilizer code",
    "bit_flip": "bit flips",
    "phase_flip": "phase flips",
    "pauli": "Pauli noise",
    "depolarizing": "depolarizing noise",
    "loss_dephasing": "loss and dephasing",
    "lindblad": "master equation",
    "identity": "no noise",
}
"""The kinds that are not simply called by their name, with spaces for its underscores."""
_BETWEEN_PARTS = {"sequence": ", then ", "each": "; ", "mixture": " or ", "concatenated": " over "}

_SYMBOLS = {
    "eta": r"\eta",
    "gamma": r"\gamma",
    "sigma": r"\sigma",
    "delta": r"\Delta",
    "alpha": r"\alpha",
    "beta": r"\beta",
    "theta": r"\theta",
    "epsilon": r"\epsilon",
    "chi": r"\chi",
    "kappa": r"\kappa",
    "kappa_phi": r"\kappa_\varphi",
    "kappa_t": r"\kappa t",
    "kt": r"\kappa t",
    "n_th": r"\bar n_\mathrm{th}",
    "n_mean": r"\bar n",
    "mean_photons": r"\bar n",
    "time": "t",
    "t1": "T_1",
    "t2": "T_2",
    "px": "p_x",
    "py": "p_y",
    "pz": "p_z",
    "excited": r"p_\mathrm{exc}",
    "distance": "d",
    "order": "N",
    "spacing": "S",
}
_COUNTS = ("legs", "qubits", "photons", "terms")
"""These read best after their number, as in "6 legs"."""
_SHOWN_BY_VALUE = ("form", "lattice", "path", "target")
_MEANINGS = {
    "eta": "transmissivity",
    "gamma": "damping probability",
    "p": "error probability",
    "time": "time",
    "sigma": "dephasing",
    "n_th": "thermal photons",
    "n_mean": "mean photon number",
    "mean_photons": "mean photon number",
    "distance": "distance",
    "M": "principal components",
}
_LOSSES = {"loss", "thermal_loss", "loss_dephasing"}

_VARIABLES = {
    "infidelity": ("entanglement infidelity $1-F$", "optimal recovery"),
    "infidelity_floor": ("entanglement infidelity $1-F$", "certified lower bound"),
    "infidelity_transpose": ("entanglement infidelity $1-F$", "Petz recovery"),
    "infidelity_in_phase": ("entanglement infidelity $1-F$", "in-phase recovery"),
    "infidelity_optimal": ("entanglement infidelity $1-F$", "optimal recovery"),
    "worst_infidelity": ("entanglement infidelity $1-F$", "worst input"),
    "gap_to_optimum": ("gap to the optimum", "gap to the optimum"),
    "average_infidelity": ("average infidelity", "average infidelity"),
    "coherent_information": ("coherent information (bits)", "coherent information"),
    "rate_x": ("logical error probability", "logical $X$"),
    "rate_y": ("logical error probability", "logical $Y$"),
    "rate_z": ("logical error probability", "logical $Z$"),
    "gain": ("gain in lifetime", "gain"),
    "gain_ceiling": ("gain in lifetime", "certified upper bound"),
    "lifetime": ("logical lifetime", "mean lifetime"),
    "lifetime_x": ("logical lifetime", "$T_X$"),
    "lifetime_y": ("logical lifetime", "$T_Y$"),
    "lifetime_z": ("logical lifetime", "$T_Z$"),
}
"""For each variable, the label of its axis and its entry in a legend."""
_RECOVERY_OF_METHOD = {
    "transpose": "Petz recovery",
    "syndrome": "best Pauli decoder",
    "minimum_weight": "minimum-weight decoder",
}

_DIGITS = (3, 4, 6, 12, 17)
"""Numbers are shown with the fewest of these significant digits that tell all names apart."""
_NUMBER = r"-?(?:\d+\.?\d*(?:e[+-]?\d+)?|inf)"
# Matches a parameter that follows the noise axis, as "0.5*gamma" does.
_MULTIPLE = re.compile(rf"(?:({_NUMBER})\*)?({'|'.join(_SYMBOLS)}|p)")


class Label(NamedTuple):
    """A label such as `cat(alpha=2, legs=6)`, taken apart.

    Attributes:
        stem: the kind, or the user's own name.
        arguments: the value of each parameter that it shows, as text.
        parts: for a channel that combines others, their labels. Each may end as in " × 3".
    """

    stem: str
    arguments: dict[str, str]
    parts: tuple[str, ...] = ()

    @classmethod
    def parse(cls, label: str) -> "Label":
        stem, bracket, rest = label.partition("(")
        if not bracket or not rest.endswith(")"):
            return cls(label, {})
        items = _split_outside_brackets(rest[:-1])
        if stem in _BETWEEN_PARTS and not re.match(r"\w+=", rest):
            named = cls._with_arguments(stem, [item for item in items if re.match(r"\w+=", item)])
            parts = tuple(item for item in items if not re.match(r"\w+=", item))
            return cls(stem, named.arguments if named else {}, parts)
        # The user's own name may have brackets too. The parameters are then in the last pair.
        for candidate in (cls._with_arguments(stem, items), cls._from_last_bracket(label)):
            if candidate:
                return candidate
        return cls(label, {})

    @classmethod
    def _with_arguments(cls, stem: str, items: list[str]) -> "Label | None":
        assignments = [re.fullmatch(r"(\w+)=(.*)", item) for item in items]
        if not all(assignments):
            return None
        return cls(stem, {found[1]: found[2] for found in assignments if found})

    @classmethod
    def _from_last_bracket(cls, label: str) -> "Label | None":
        stem, _, rest = label[:-1].rpartition("(")
        return cls._with_arguments(stem, _split_outside_brackets(rest))

    def without(self, name: str | None) -> "Label":
        """Return the label with one parameter left out. `p_2` is the `p` of the second part."""
        arguments = {key: value for key, value in self.arguments.items() if key != name}
        own_name, _, suffix = (name or "").rpartition("_")
        parts = list(self.parts)
        if suffix.isdecimal() and 0 < int(suffix) <= len(parts):
            parts[int(suffix) - 1] = str(Label.parse(parts[int(suffix) - 1]).without(own_name))
        return Label(self.stem, arguments, tuple(parts))

    def __str__(self) -> str:
        items = [*self.parts, *(f"{name}={value}" for name, value in self.arguments.items())]
        return f"{self.stem}({', '.join(items)})" if items else self.stem


def _split_outside_brackets(text: str) -> list[str]:
    items = [""]
    depth = 0
    for piece in re.split(r"(, |[()\[\]])", text):
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        if piece == ", " and not depth:
            items.append("")
        else:
            items[-1] += piece
    return items


def labels_along(data: xr.Dataset, dim: str) -> list[Label]:
    """Take apart the labels of a dataset's codes or channels, and add any swept default to them.

    A label leaves out a parameter that has its default value. In a figure, "cat" beside
    "cat, 6 legs" would then hide that the first has 4.
    """
    labels = [Label.parse(str(label)) for label in data[dim].values.ravel()]
    shown_by_stem: dict[str, dict[str, None]] = defaultdict(dict)
    for label in sorted(labels, key=lambda label: -len(label.arguments)):
        shown_by_stem[label.stem] |= dict.fromkeys(label.arguments)
    completed = []
    for position, label in enumerate(labels):
        arguments = {}
        for name in shown_by_stem[label.stem]:
            value = label.arguments.get(name) or _value_of_parameter(data, dim, name, position)
            if value:
                arguments[name] = value
        completed.append(label._replace(arguments=arguments))
    return completed


def _value_of_parameter(data: xr.Dataset, dim: str, name: str, position: int) -> str:
    for coordinate in (f"{dim}_{name}", name):
        if coordinate in data.coords and data[coordinate].dims == data[dim].dims:
            value = data[coordinate].values.ravel()[position]
            return value if isinstance(value, str) else "" if np.isnan(value) else f"{value:.15g}"
    return ""


def as_text(text: str) -> str:
    """Return text that Matplotlib, or LaTeX if it is in use, shows just as it is."""
    if matplotlib.rcParams["text.usetex"]:
        special = {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}"}
        return re.sub(r"[\\^~$_%&#{}]", lambda found: special.get(found[0], "\\" + found[0]), text)
    return text.replace("$", r"\$")


def _symbol(name: str) -> str | None:
    """A parameter of the second part of a channel, such as `p_2`, gets the part's number."""
    if name in _SYMBOLS or re.fullmatch("[a-zA-Z]", name):
        return _SYMBOLS.get(name, name)
    own_name, _, suffix = name.rpartition("_")
    if own_name in ("code", "channel"):
        return _symbol(suffix)
    symbol = _symbol(own_name) if suffix.isdecimal() else None
    return symbol and f"{symbol}^{{({suffix})}}"


def number(text: str, digits: int = _DIGITS[0]) -> str:
    """Write a number as mathematics, without the dollar signs."""
    value = float(text)
    if np.isinf(value):
        return r"\infty"
    is_whole = value.is_integer() and abs(value) < 1e6
    mantissa, _, exponent = (f"{value:.0f}" if is_whole else f"{value:.{digits}g}").partition("e")
    if not exponent:
        return mantissa
    power = f"10^{{{int(exponent)}}}"
    return power if mantissa == "1" else rf"{mantissa}\times {power}"


def assignment(name: str, value: object, digits: int = _DIGITS[1]) -> str:
    """Write that a parameter has a value, such as "$\\gamma = 0.1$" or "6 legs"."""
    text = str(value)
    if name in _SHOWN_BY_VALUE:
        return as_text(text.rpartition("/")[2].rpartition(":")[2])
    if name in _COUNTS and re.fullmatch(r"\d+(\.0)?", text):
        return f"{text.removesuffix('.0')} {name}"
    words = as_text(name.replace("_", " "))
    symbol = _symbol(name)
    if re.fullmatch(_NUMBER, text):
        mathematics = number(text, digits)
    elif multiple := _MULTIPLE.fullmatch(text):
        factor = number(multiple[1], digits) + r"\," if multiple[1] else ""
        mathematics = f"{factor}{_symbol(multiple[2])}"
    else:
        return f"${symbol}$ = {as_text(text)}" if symbol else f"{words} = {as_text(text)}"
    return f"${symbol} = {mathematics}$" if symbol else f"{words} $= {mathematics}$"


def _name(label: Label, digits: int) -> str:
    if label.parts:
        names = []
        for part in label.parts:
            own_label, times, count = part.partition(" × ")
            names.append(_name(Label.parse(own_label), digits) + times + as_text(count))
        further = (as_text(f"{name} {value}") for name, value in label.arguments.items())
        return ", ".join([_BETWEEN_PARTS[label.stem].join(names), *further])
    stem = label.stem
    if stem in CODES.kinds or stem in CHANNELS.kinds:
        stem = _KINDS.get(stem, stem.replace("_", " "))
    elif re.fullmatch(r"[\w./]+:\w+", stem):  # It is a function of the user's.
        stem = stem.partition(":")[2].replace("_", " ")
    words = [] if label.stem == "file" and label.arguments else [as_text(stem)]
    words += [assignment(name, value, digits) for name, value in label.arguments.items()]
    return ", ".join(words)


def names_of(labels: Iterable[Label], chosen: Mapping[str, str]) -> list[str]:
    """Return a name for each label. Labels that differ get names that differ.

    Args:
        labels: those of some codes, or of some channels.
        chosen: the user's own names, for whole labels or for their stems. These may be mathematics.
    """
    labels = list(labels)
    distinct_count = len(set(map(str, labels)))
    for digits in _DIGITS:
        names = [_chosen_name(label, chosen, digits) or _name(label, digits) for label in labels]
        if len(set(names)) == distinct_count:
            return names
    return names if chosen else [as_text(str(label)) for label in labels]


def _chosen_name(label: Label, chosen: Mapping[str, str], digits: int) -> str | None:
    """The user knows a label as the store has it, which may lack a default that we have added."""
    matching = [
        (len(own.arguments), own, name)
        for own, name in ((Label.parse(text), name) for text, name in chosen.items())
        if own.stem == label.stem
        and own.parts == label.parts
        and own.arguments.items() <= label.arguments.items()
    ]
    if not matching:
        return None
    _, own, name = max(matching, key=lambda match: match[0])
    further = [
        assignment(key, value, digits)
        for key, value in label.arguments.items()
        if key not in own.arguments
    ]
    return ", ".join([name, *further])


def names_of_values(name: str, values: Collection[object]) -> list[str]:
    """Return an `assignment` for each value, with digits enough to tell them apart."""
    for digits in _DIGITS:
        names = [assignment(name, value, digits) for value in values]
        if len(set(names)) == len(names):
            break
    return names


def axis_label(name: str, data: xr.Dataset | None = None) -> str:
    """Return the label of an axis along a parameter. The channels of `data` tell what γ means."""
    kinds = set()
    if data is not None and "channel_kind" in data.coords:
        kinds = set(data["channel_kind"].values.ravel().tolist())
    meaning = _MEANINGS.get(name, "")
    if name == "gamma" and kinds & _LOSSES:
        meaning = "loss"
    elif name == "p" and kinds == {"erasure"}:
        meaning = "erasure probability"
    elif name == "subsystems":
        return "number of qubits or modes"
    symbol = _symbol(name)
    return f"{meaning} ${symbol}$".strip() if symbol else as_text(name.replace("_", " "))


def label_of_variable(variable: str) -> str:
    """Return the label of an axis that shows a variable."""
    return _VARIABLES.get(variable, [as_text(variable.replace("_", " "))])[0]


def fixed_recovery(data: xr.Dataset, variable: str) -> str:
    """Name the recovery that a variable is of, if that is not the usual best one. Else give ""."""
    depends_on_it = variable.startswith(("rate_", "gain", "lifetime")) or variable == "infidelity"
    if variable == "worst_infidelity":
        return "worst input"
    if not depends_on_it:
        return ""
    of_method = _RECOVERY_OF_METHOD.get(str(data.attrs.get("method")), "")
    of_channels = [data[key].values.ravel() for key in ("recovery", "designed_for") if key in data]
    if "gap_to_optimum" in data and any(len(set(texts)) > 1 for texts in of_channels):
        return "scored recovery where a gap is shown"
    if "gap_to_optimum" in data and "recovery" in data.coords:
        return "given recovery"
    if "gap_to_optimum" in data and "designed_for" in data.coords:
        design = str(max(data["designed_for"].values.ravel(), key=len))
        label = Label.parse(f"({design})" if re.match(r"\w+=", design) else design)
        return f"{of_method or 'recovery'} for {names_of([label], {})[0].lstrip(', ')}"
    return of_method


def name_of_variable(variable: str, data: xr.Dataset) -> str:
    """Return a variable's entry in a legend. The dataset tells what its `infidelity` is of."""
    if variable == "infidelity" and (recovery := fixed_recovery(data, variable)):
        return recovery
    if variable == "infidelity" and data.attrs.get("method") not in (None, "fixed_point"):
        return "optimised recovery"
    if variable == "infidelity" and "worst_infidelity" in data:
        return "best recovery, mixed input"
    return _VARIABLES[variable][1] if variable in _VARIABLES else label_of_variable(variable)
