"""A user's files and arrays. All their noise is amplitude damping, so a wrong number shows."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep_engine import codes

JOB_SWEEP, ARRAY_SWEEP = "s", "arrays"
SECONDS = (1e-5, 2e-5)
"""The noise axis of the sweep that is given as arrays."""
LOWER = np.array([[0, 1.0], [0, 0]])

MODULE = """\
from pathlib import Path

import numpy as np
from calibration import SCALE

ONE_ARRAY = np.zeros((2, 2, 2))


def damping(gamma):
    gamma = gamma * ({factor} * SCALE * float(Path("rate.txt").read_text()))
    kraus = {array}
    stay, decay = np.diag([1, np.sqrt(1 - gamma)]), np.array([[0, np.sqrt(gamma)], [0, 0]])
    kraus[:] = 0.6 * stay + 0.8 * decay, 0.8 * stay - 0.6 * decay
    return kraus
"""


def three_qubit_words(angle):
    words = np.zeros((8, 2))
    words[[0b000, 0b011], 0] = math.cos(angle), math.sin(angle)
    words[[0b101, 0b110], 1] = 0.6, 0.8
    return words


def recovery_for(gamma):
    """On each qubit, it takes back some of the damping. That fits any code."""
    return np.array([np.diag([np.sqrt(1 - gamma), 1]), np.sqrt(gamma) * LOWER.T])


class Function(NamedTuple):
    """The user's function: two things in its module, one in a module that it imports, and one in a
    data file."""

    factor: float = 1.0
    refills_one_array: bool = False
    scale: float = 1.0
    rate: float = 1.0


class Name(NamedTuple):
    """Of a point, as the store shows it."""

    sweep: str
    code: str
    channel: str
    noise: float
    m: str


class Meaning(NamedTuple):
    """What a point's labels stood for when it was computed.

    Attributes:
        code: "leung", "search", or the angle of `three_qubit_words`.
        channel: "built in", a `Function`, or the T1 of a master equation.
        scored: the sweep's key "designed_for" or "recovery" with the γ that it is made for, or
            None.
    """

    code: str | float
    channel: str | Function | float
    rtol: float
    scored: tuple | None = None

    def gamma(self, noise):
        if isinstance(self.channel, Function):
            return noise * (self.channel.factor * self.channel.scale * self.channel.rate)
        return noise if self.channel == "built in" else -math.expm1(-noise / self.channel)


@dataclass
class Study:
    """The defaults are those that the stores of formats 1 and 2 were written for."""

    codes: list = field(default_factory=lambda: ["leung", "file"])
    channels: list = field(default_factory=lambda: ["built in", "function"])
    gammas: list = field(default_factory=lambda: [0.05, 0.1])
    ms: list = field(default_factory=lambda: ["full"])
    rtol: float = 1e-6
    save: list = field(default_factory=list)
    report: list = field(default_factory=list)
    starts: int = 1
    code_label: str = "mine"
    channel_label: str = "lab"
    angle: float = 0.5
    function: Function = Function()  # noqa: RUF009
    array_angle: float = 0.5
    t1: float = 50e-6
    scored: tuple | None = None

    def __post_init__(self):
        """The notebook's own objects, which are only ever edited in place."""
        self.code_object = codes.repetition(3)
        self.jump = np.empty((2, 2))

    @property
    def scored_now(self):
        """The job scores a recovery only while the rest of it allows that."""
        is_refused = "search" in self.codes or "recovery" in self.save
        is_refused = is_refused or "worst_case" in self.report or self.ms != ["full"]
        return None if is_refused else self.scored

    def write(self):
        """Into the working folder."""
        tables = {
            "leung": '"leung"',
            "file": f'{{ kind = "file", path = "words.npy", label = "{self.code_label}" }}',
            "search": f'{{ kind = "search", qubits = 3, starts = {self.starts}, label = "best" }}',
            "built in": '"amplitude_damping"',
            "function": f'{{ kind = "python", target = "noise:damping", '
            f'label = "{self.channel_label}" }}',
        }
        keys = {"gamma": self.gammas, "M": self.ms, "rtol": self.rtol}
        keys |= {"save": self.save, "report": self.report}
        lines = [
            f"[sweep.{JOB_SWEEP}]",
            f"code = [{', '.join(tables[each] for each in self.codes)}]",
            f"channel = [{', '.join(tables[each] for each in self.channels)}]",
            *(f"{key} = {json.dumps(value)}" for key, value in keys.items() if value),
        ]
        match self.scored_now:
            case ("designed_for", gamma):
                lines.append(f"designed_for = {{ gamma = {gamma} }}")
            case ("recovery", gamma):
                lines.append('recovery = "recovery.npy"')
                np.save("recovery.npy", recovery_for(gamma))
        Path("job.toml").write_text("\n".join(lines))
        array = "ONE_ARRAY" if self.function.refills_one_array else "np.zeros((2, 2, 2))"
        Path("noise.py").write_text(MODULE.format(factor=self.function.factor, array=array))
        Path("calibration.py").write_text(f"SCALE = {self.function.scale}\n")
        Path("rate.txt").write_text(str(self.function.rate))
        np.save("words.npy", three_qubit_words(self.angle))

    def array_arguments(self):
        """For `run_sweep`."""
        self.code_object.words[:] = three_qubit_words(self.array_angle)
        self.jump[:] = LOWER / math.sqrt(self.t1)
        return {
            "code": {self.code_label: self.code_object},
            "channel": {self.channel_label: {"kind": "lindblad", "jumps": [self.jump]}},
            "time": SECONDS,
            "sweep": ARRAY_SWEEP,
            "rtol": self.rtol,
            "save": self.save or None,
            "report": self.report or None,
        }

    def array_points(self):
        meaning = Meaning(self.array_angle, self.t1, self.rtol)
        labels = ARRAY_SWEEP, self.code_label, self.channel_label
        return {Name(*labels, time, "full"): meaning for time in SECONDS}

    def job_points(self):
        """The meaning of each point that the job asks for, by its name."""
        known = {
            "leung": ("leung", "leung"),
            "file": (self.code_label, self.angle),
            "search": ("best", "search"),
            "built in": ("amplitude_damping", "built in"),
            "function": (self.channel_label, self.function),
        }
        return {
            Name(JOB_SWEEP, code_label, channel_label, gamma, str(m)): Meaning(
                code, channel, self.rtol, self.scored_now
            )
            for code_label, code in map(known.get, self.codes)
            for channel_label, channel in map(known.get, self.channels)
            for gamma in self.gammas
            for m in self.ms
        }
