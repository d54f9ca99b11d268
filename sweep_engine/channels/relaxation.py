"""Idle qubits with the lifetimes T1 and T2: all alike, or as a device's calibration has them.

`qubit.py` has the Kraus operators of one such qubit, and `inputs/device_tables.py` reads the
calibration. A device has more qubits than most codes need. So its channel chooses among them only
when it meets a code, and is then an `each` of those.
"""

import math
import statistics
from dataclasses import dataclass, field
from pathlib import Path

from sweep_engine.channels.channel import CHANNELS, Channel, FixedStages, PlacedChannel, Space
from sweep_engine.channels.combined import each
from sweep_engine.channels.qubit import EXCITED, QubitRelaxation
from sweep_engine.channels.units import T2_LIMIT, TIME, doubt_about_time
from sweep_engine.errors import InputError, at
from sweep_engine.identity import file_digest
from sweep_engine.inputs.device_tables import SECONDS_IN, DeviceTable, Lifetimes, read_device_table
from sweep_engine.inputs.text import find_file
from sweep_engine.parameters import Choice, File, Flag, Number, Sizes
from sweep_engine.recent import Recent

_tables: Recent[DeviceTable] = Recent(8)
"""A sweep over `time` builds one channel for each value. The keys are digests of the files."""


@CHANNELS.register(
    time=TIME,
    t1=Number("lifetime of the populations, in the unit of time", 1e-300, math.inf),
    t2=Number("lifetime of the coherences, at most 2·t1", 1e-300, math.inf, at_most=T2_LIMIT),
    excited=EXCITED,
    path=File("in place of t1 and t2: a device's table of them, as CSV or IBM's JSON"),
    qubits=Sizes("which of the table's qubits carry the code; by default the first", least=0),
    unit=Choice("the unit of time; by default that of the table", tuple(SECONDS_IN), {"μs": "us"}),
    cap_t2=Flag("take 2·t1 for a t2 that is larger"),
)
def relaxation(
    time: float,
    t1: float | None = None,
    t2: float | None = None,
    excited: float = 0,
    *,
    path: Path | None = None,
    qubits: tuple[int, ...] | None = None,
    unit: str | None = None,
    cap_t2: bool | None = None,
) -> Channel:
    """Idle qubits with the lifetimes T1 and T2.

    This is the solution of the Bloch equations in the qubit's rotating frame. With e = `excited`,

        ρ_11 → e + (ρ_11 − e) exp(−time/T1),    ρ_01 → ρ_01 exp(−time/T2).

    T2 is the total coherence time: 1/T2 = 1/(2·T1) + 1/T_φ, where T_φ is that of pure dephasing.
    Give `t1` and `t2` for qubits that are all alike, or `path` for those of a device.

    Args:
        time: how long the qubits idle, in any unit.
        t1: T1, the lifetime of the populations, in the unit of `time`. It may be infinite.
        t2: T2, the lifetime of the coherences, in the unit of `time`. It is at most 2·t1, and
            equals that if there is no pure dephasing.
        excited: e, the population of |1⟩ in the steady state.
        path: a device's table of T1 and T2. It is a text with a header such as
            "qubit,T1 (us),T2 (us)", or IBM's JSON of a backend's properties.
        qubits: the numbers of the device's qubits that carry the code, in the code's order. A code
            of n qubits takes the first n of these, or by default the first n of the table.
        unit: the unit of `time`: "s", "ms", "us" or "ns". By default it is that of the table.
        cap_t2: whether a T2 above 2·T1, as calibrations sometimes give, is replaced by 2·T1. You
            are then told. By default it is refused.

    Returns:
        A channel on each qubit.

    Examples:
        >>> kraus = relaxation(10, t1=100, t2=50).kraus(2)
        >>> round(float(kraus[:, 0, 0] @ kraus[:, 1, 1]), 6)  # exp(−10/50)
        0.818731
    """
    if path is not None:
        if t1 is not None or t2 is not None:
            raise InputError("relaxation takes a path, or else t1 and t2. Keep one.")
        return _of_a_device(time, path, qubits, unit, excited=excited, cap_t2=bool(cap_t2))
    if t1 is None or t2 is None:
        lacking = "t1" if t1 is None else "t2"
        raise InputError(f"relaxation needs {lacking}, or else the path of a device's table.")
    if qubits or unit:
        raise InputError("qubits and unit go with the path of a device's table.")
    return _of_like_qubits(time, Lifetimes(t1, t2), excited=excited, cap_t2=bool(cap_t2))


def _of_like_qubits(time: float, lifetimes: Lifetimes, *, excited: float, cap_t2: bool) -> Channel:
    t1, t2 = lifetimes
    notes = []
    if T2_LIMIT.is_exceeded(t2, t1):
        excess = f"t2 = {t2:g} is above 2·t1 = {2 * t1:g}"
        if not cap_t2:
            raise InputError(
                f"{excess}, which no qubit can have. To take 2·t1, give cap_t2 = true."
            )
        notes.append(f"{excess}, and is capped at that")
        t2 = 2 * t1
    coherence = math.exp(-time / t2)
    # This is exp(−time/T1) − exp(−2·time/T2), with no cancellation.
    twice_dephasing_rate = max(2 / t2 - 1 / t1, 0)
    dephased = -math.exp(-time / t1) * math.expm1(-time * twice_dephasing_rate)
    model = QubitRelaxation(
        gamma=-math.expm1(-time / t1),
        excited=excited,
        coherence=coherence,
        unrelaxed=coherence**2 + dephased,
        dephased=dephased,
    )
    return Channel(
        "relaxation",
        model.stages(),
        "qubits",
        notes=tuple(notes),
        parameters={"time": time, "t1": t1, "t2": t2, "excited": excited},
        units_doubt=doubt_about_time(time, t1),
    )


def _of_a_device(
    time: float,
    path: Path,
    qubits: tuple[int, ...] | None,
    unit: str | None,
    *,
    excited: float,
    cap_t2: bool,
) -> Channel:
    file = find_file(path)
    table = _tables.get(file_digest(file), lambda: read_device_table(file))
    for position, qubit in enumerate(qubits or ()):
        if qubit not in table.lifetimes:
            numbers = f"{min(table.lifetimes)} to {max(table.lifetimes)}"
            raise InputError(f"{path} has no qubit {qubit}. Its qubits are {numbers}.")
        if qubit in (qubits or ())[:position]:
            raise InputError(f"qubits names qubit {qubit} twice.")

    if unit and not table.unit:
        raise InputError(
            f"{path} names no unit, so its lifetimes cannot be converted to {unit}. Put the unit "
            'in its header, as in "T1 (us)", or leave unit out.'
        )
    scale = SECONDS_IN[table.unit] / SECONDS_IN[unit] if table.unit and unit else 1.0
    lifetimes = {
        qubit: Lifetimes(*(scale * lifetime for lifetime in table.lifetimes[qubit]))
        for qubit in qubits or table.lifetimes
    }
    assumed = list(table.assumed)
    if not table.unit:
        assumed.append("the table names no unit, so its lifetimes are taken to be in that of time")
    elif not unit:
        assumed.append(
            f"time is in {table.unit}, as the table's lifetimes are; unit overrides that"
        )
    known_t1 = [t1 for t1, _ in lifetimes.values() if not math.isnan(t1)]
    return DeviceRelaxation(
        "relaxation",
        FixedStages([]),
        "qubits",
        parameters={"time": time, "excited": excited},
        assumed=tuple(assumed),
        units_doubt=doubt_about_time(time, statistics.median_low(known_t1)) if known_t1 else "",
        lifetimes=lifetimes,
        cap_t2=cap_t2,
    )


@dataclass(frozen=True, eq=False, repr=False)
class DeviceRelaxation(Channel):
    """The relaxation of a device's qubits, of which a code takes as many as it needs.

    Attributes:
        lifetimes: those of each qubit that may be taken, by its number, in the order of taking.
        cap_t2: whether a T2 above 2·T1 is replaced by that.
    """

    lifetimes: dict[int, Lifetimes] = field(default_factory=dict)
    cap_t2: bool = False

    @property
    def further_contents(self) -> list[object]:
        return [self.cap_t2, *(time for pair in self.lifetimes.values() for time in pair)]

    def _placed_on(self, dims: tuple[int, ...]) -> PlacedChannel:
        if len(dims) > len(self.lifetimes):
            raise InputError(
                f"the code has {len(dims)} qubits, but only {len(self.lifetimes)} of the device "
                "are given."
            )
        taken = list(self.lifetimes)[: len(dims)]
        parts = [self._of_qubit(qubit) for qubit in taken]
        notes = [
            f"qubit {qubit}: {note}"
            for qubit, part in zip(taken, parts, strict=True)
            for note in part.notes
        ]
        if not self.units_doubt:  # That goes by the device's typical qubit.
            notes += [
                f"qubit {qubit} has T1 = {self.lifetimes[qubit].t1:g}, far from the time given"
                for qubit, part in zip(taken, parts, strict=True)
                if part.units_doubt
            ]
        placed = each(parts).placed(Space(math.prod(dims), dims))
        assumption = f"the code lies on the device's qubits {', '.join(map(str, taken))}"
        return placed._replace(notes=tuple(notes), assumed=(assumption,))

    def _of_qubit(self, qubit: int) -> Channel:
        time, excited = (self.parameters[name] or 0.0 for name in ("time", "excited"))
        lifetimes = self.lifetimes[qubit]
        with at(f"the device's qubit {qubit}"):
            if any(map(math.isnan, lifetimes)):
                raise InputError("the table lacks its T1 or T2. Choose others with qubits = […].")
            return _of_like_qubits(time, lifetimes, excited=excited, cap_t2=self.cap_t2)
