"""Reading all that a store holds, and holding it against a fresh `solve`."""

import functools
import math
import warnings
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

import sweep_engine
from histories.study import (
    ARRAY_SWEEP,
    JOB_SWEEP,
    Function,
    Meaning,
    Name,
    recovery_for,
    three_qubit_words,
)
from sweep_engine import InputError, channels, codes

REPORTS = {
    "coherent_information": ["coherent_information"],
    "pauli_rates": ["rate_x", "rate_y", "rate_z"],
    "worst_case": ["worst_infidelity", "worst_infidelity_floor"],
}
_REPORTED = [name for names in REPORTS.values() for name in names]
_LOADERS = {
    "spectrum": sweep_engine.load_spectrum,
    "recovery": sweep_engine.load_recovery,
    "starts": sweep_engine.load_starts,
    "words": lambda *arguments, **keys: sweep_engine.load_code(*arguments, **keys).words,
}


@dataclass
class Point:
    """A finished point.

    Attributes:
        numbers: its variables, less those that `report` adds. With `seconds`, they tell one
            computation from any other.
        extras: those that `report` adds, and its saved arrays.
        meaning: what the model knows that it was computed from.
        is_old: whether an earlier release has computed it.
    """

    numbers: dict
    extras: dict
    meaning: Meaning | None = None
    is_old: bool = False

    @property
    def starts(self):
        return int(self.numbers.get("starts_tried", 0))


def _saved_arrays(path, name, axis, is_searched):
    arrays = {}
    for kind in ("spectrum", "recovery", *(["starts", "words"] if is_searched else [])):
        keys = {"code": name.code, "channel": name.channel, axis: name.noise}
        keys |= {"M": name.m} if kind == "recovery" else {}
        try:
            arrays[kind] = _LOADERS[kind](path, name.sweep, **keys)
        except InputError as error:
            assert f"no {kind} was saved" in str(error) or "code is missing" in str(error), error
    return arrays


def read_points(path):
    points = {}
    for sweep in (JOB_SWEEP, ARRAY_SWEEP):
        if not (path / sweep).exists():
            continue
        data = sweep_engine.open_results(path, sweep)
        table = data.reset_coords(drop=True).to_dataframe(data.status.dims)
        assert not (table.status > 1).any(), "a point has failed"
        for labels, row in table[table.status == 1].iterrows():
            name = Name(sweep, *labels)
            numbers = row.dropna().to_dict()
            extras = {key: numbers.pop(key) for key in _REPORTED if key in numbers}
            extras |= _saved_arrays(path, name, data.status.dims[2], "starts_tried" in numbers)
            points[name] = Point(numbers, extras)
    # These arrays load without an M, so an M that was left out of a longer search has lost them.
    for name, point in points.items():
        if any(other.starts > point.starts for key, other in points.items() if key[:4] == name[:4]):
            point.extras |= dict.fromkeys(["spectrum", "starts", "words"])
    return points


def files_of(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def _kraus(gamma):
    """Of amplitude damping, mixed as the user's function mixes them."""
    stay, decay = np.diag([1, np.sqrt(1 - gamma)]), np.array([[0, np.sqrt(gamma)], [0, 0]])
    return np.array([0.6 * stay + 0.8 * decay, 0.8 * stay - 0.6 * decay])


@functools.cache
def _fresh(meaning, noise, m, starts):
    """The words, the `Result`, and for a search each start's infidelity."""
    gamma = meaning.gamma(noise)
    is_function = isinstance(meaning.channel, Function)
    channel = _kraus(gamma) if is_function else channels.amplitude_damping(gamma)
    of_starts = None
    if meaning.code == "search":
        found = sweep_engine.find_code(channel, qubits=3, starts=starts, rtol=meaning.rtol)
        words, of_starts = found.code.words, found.infidelities
    else:
        words = codes.leung().words if meaning.code == "leung" else three_qubit_words(meaning.code)
    m = int(m) if m.isdigit() else m
    match meaning.scored:
        case ("designed_for", design):
            keys = {"designed_for": _kraus(meaning.gamma(design))}
        case ("recovery", design):
            keys = {"recovery": recovery_for(design)}
        case _:
            keys = {}
    report = [name for name in REPORTS if not (keys and name == "worst_case")]
    with warnings.catch_warnings(action="ignore"):
        result = sweep_engine.solve(words, channel, M=m, rtol=meaning.rtol, report=report, **keys)
    return words, result, of_starts


def _infidelity_of(recovery, words, gamma):
    """By the definition, with every Kraus product listed."""
    operators = [np.eye(1)]
    for _ in range(round(math.log2(len(words)))):
        operators = [np.kron(first, second) for first in operators for second in _kraus(gamma)]
    traces = np.einsum("rio,koi->rk", recovery, np.array(operators) @ words)
    return 1 - np.sum(np.abs(traces) ** 2) / 4


def assert_is_right(name, point):
    """Its numbers and its arrays are all those of its meaning."""
    words, fresh, of_starts = _fresh(point.meaning, name.noise, name.m, point.starts)
    if np.iscomplex(point.extras.get("words", 0)).any() and not np.iscomplex(words).any():
        # Release 0.1.0 did not make its codes real, and a repair keeps the code that it found.
        words, optimum = point.extras["words"], fresh.infidelity
        noise = _kraus(point.meaning.gamma(name.noise))
        fresh = sweep_engine.solve(words, noise, report=list(REPORTS))
        assert fresh.infidelity == pytest.approx(optimum, rel=3 * point.meaning.rtol)
    where = f"{name} as {point.meaning}"
    stored = point.numbers | {key: x for key, x in point.extras.items() if x is not None}
    tolerance = 3 * point.meaning.rtol
    assert ("gap_to_optimum" in stored) == bool(point.meaning.scored), f"wrong gap at {where}"
    compared = ["infidelity", "infidelity_floor", "infidelity_transpose", "coherent_information"]
    for key in (*compared, *REPORTS["worst_case"]):
        if key in stored:
            # Under other noise, a design is fixed only to the root of its tolerance.
            is_rough = point.meaning.scored and key == "infidelity"
            expected = pytest.approx(getattr(fresh, key), rel=1e-3 if is_rough else tolerance)
            assert stored[key] == expected, f"wrong {key} at {where}"
    if rates := [stored[key] for key in REPORTS["pauli_rates"] if key in stored]:
        expected = [fresh.rate_x, fresh.rate_y, fresh.rate_z]
        assert rates == pytest.approx(expected, abs=fresh.infidelity / 50), (
            f"wrong rates at {where}"
        )
        assert sum(rates) == pytest.approx(stored["infidelity"], rel=1e-9), (
            f"wrong rates at {where}"
        )
    if "spectrum" in stored:
        expected = pytest.approx(fresh.spectrum[:4], abs=1e-9)
        assert stored["spectrum"][:4] == expected, f"wrong spectrum at {where}"
    if "recovery" in stored:
        reached = _infidelity_of(stored["recovery"], words, point.meaning.gamma(name.noise))
        expected = pytest.approx(stored["infidelity"], rel=tolerance)
        assert reached == expected, f"wrong recovery at {where}"
    if "words" in stored:
        assert stored["starts"] == pytest.approx(of_starts, rel=tolerance), (
            f"wrong starts at {where}"
        )
        assert np.allclose(stored["words"], words, atol=1e-6), f"wrong words at {where}"


def uses(name, meaning):
    """The three things that a store never mixes, each with what it means at this point."""
    return {
        (name.sweep, "code", name.code): meaning.code,
        (name.sweep, "channel", name.channel): (meaning.channel, meaning.scored),
        (name.sweep, "rtol"): meaning.rtol,
    }


def meanings_in(points):
    """For names with their meanings, all that each label and each sweep's rtol stands for."""
    meanings = defaultdict(set)
    for name, meaning in points:
        for label, value in uses(name, meaning).items():
            meanings[label].add(value)
    return meanings


def joined(*several):
    meanings = defaultdict(set)
    for each in several:
        for label, values in each.items():
            meanings[label] |= values
    return meanings


def ambiguous(meanings):
    return {label for label, values in meanings.items() if len(values) > 1}


@dataclass
class Known:
    """What the model knows of one store.

    Attributes:
        points: the finished ones.
        declared: every meaning that its labels may have. That is more than `meanings`, which are
            those of finished points, since a merge also refuses a label whose points are pending.
        files: its bytes.
    """

    path: Path
    points: dict = field(default_factory=dict)
    declared: dict = field(default_factory=dict)
    files: dict = field(default_factory=dict)

    @property
    def meanings(self):
        return meanings_in((name, point.meaning) for name, point in self.points.items())

    def assert_is_untouched(self):
        assert files_of(self.path) == self.files, f"{self.path} has changed"

    def read_again(self, origin_of, *, may_go=(), may_be_replaced=False):
        """Check what a step has done to the store, and remember it.

        Args:
            origin_of: for a point that is new, gives its meaning and whether it is old.
            may_go: the labels whose points were to be computed again. True stands for all.
            may_be_replaced: whether points of an earlier release were.
        """
        files = files_of(self.path)
        points = self.points if files == self.files else read_points(self.path)
        for name, before in self.points.items():
            if may_go is not True and not uses(name, before.meaning).keys() & may_go:
                assert name in points, f"the finished point {name} has gone"
                # A search is also made again if a repair has dropped its damaged code.
                has_lost_its_code = before.starts and "words" not in before.extras
                is_replaced = points[name].starts > before.starts or has_lost_its_code
                if not (is_replaced or (may_be_replaced and before.is_old)):
                    assert points[name].numbers == before.numbers, f"{name} has changed"
                    assert points[name].extras.keys() >= before.extras.keys(), (
                        f"{name} has lost some"
                    )
        for name, point in points.items():
            before = self.points.get(name)
            if before and before.numbers == point.numbers:
                point.meaning, point.is_old = before.meaning, before.is_old
            else:
                point.meaning, point.is_old = origin_of(name, point)
            assert_is_right(name, point)
        self.points = points
        self.files = files
        self._assert_nothing_is_mixed()

    def _assert_nothing_is_mixed(self):
        """A merge cannot call the function, so it sees a data file only at shared noise values."""
        seen = {}
        for name, point in self.points.items():
            for label, value in () if point.is_old else uses(name, point.meaning).items():
                if label[1] == "channel" and isinstance(value[0], Function):
                    assert seen.setdefault((label, name.noise), value) == value, f"{label} is mixed"
                    value = value[0]._replace(rate=None), value[1]
                assert seen.setdefault(label, value) == value, f"{label} is mixed"

    def assert_answers(self, asked, study):
        """It has every point asked for, as that is meant now, with all that was to come with it."""
        wanted = {*study.save, *(key for report in study.report for key in REPORTS[report])}
        for name, meaning in asked.items():
            assert name in self.points, f"{name} is missing"
            point = self.points[name]
            assert point.meaning == meaning, f"{name} is stale: {point.meaning} for {meaning}"
            assert wanted <= point.extras.keys(), f"{name} lacks {wanted - point.extras.keys()}"
            if meaning.code == "search":
                assert point.starts >= study.starts and "words" in point.extras
