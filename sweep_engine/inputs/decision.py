"""Choosing among the readings of an input, by their physics. This is the third stage of reading.

A *reading* is one way to take an input, such as "a Choi matrix with the output first". The modules
in `readings/` list them, and grade each by how well it fits and how plausible it is. One rule then
serves codewords, generators and channels alike:

- Only the readings that fit best count. If none fits, the nearest is named, with how far off it is.
- If they all agree, or one is more plausible than the rest, it is taken, and the user is told.
- Otherwise the input is refused, with the readings and the keys that choose among them.

There is one exception. The *usual* reading is the one that a common convention gives, and that
earlier releases took. It may be taken over others that fit as well, with a warning: see `Usual`.
"""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import Any, Generic, NamedTuple, TypeVar

from sweep_engine.errors import InputError
from sweep_engine.inputs.reading_log import ReadingLog

Meaning = TypeVar("Meaning")
"""What an input is read as: Kraus operators, codewords or generators."""

_MOST_LISTED = 4
"""A message lists at most this many readings."""


class Fit(IntEnum):
    """How well a reading meets the laws that its kind must obey. A better fit always wins."""

    NONE = 0
    LAST_RESORT = 1
    """It may yet prove valid on the code. A later check refuses it, or widens the bracket."""
    PARTIAL = 2
    """It is valid on some states, as operators are from which a few rare ones were left out."""
    EXACT = 3


class Usual(Enum):
    """Whether a reading is the usual one, and which of those that fit as well it then beats."""

    NO = "no"
    AMONG_EQUALS = "among equals"
    """It beats those that are as plausible, and loses to one that is more so."""
    ALWAYS = "always"
    """It beats them all."""


class Defect(NamedTuple):
    """How far a reading is from valid.

    Attributes:
        size: a number by which readings can be compared.
        text: the same in words, such as "it has an eigenvalue of -0.002".
    """

    size: float
    text: str


@dataclass(frozen=True, eq=False)
class Reading(Generic[Meaning]):
    """One way to take an input.

    Attributes:
        meaning: what the input then stands for. It may be None if the fit is `Fit.NONE`.
        description: the reading in words, to follow "as", such as "a Choi matrix".
        keys: the keys, beside those that the user gave, that ask for just this reading.
        fit: how well it obeys the laws.
        plausibility: a higher number means that users more often mean such a thing.
        usual: whether it is the usual reading.
        is_common: whether many programs write such input, although it is not the usual reading.
            If it loses only by its plausibility, the user is warned.
        defect: says how far it is from valid. It is called only if no reading fits.
    """

    meaning: Meaning | None
    description: str
    keys: dict[str, Any] = field(default_factory=dict)
    fit: Fit = Fit.EXACT
    plausibility: int = 0
    usual: Usual = Usual.NO
    defect: Callable[[], Defect] | None = None
    is_common: bool = False

    def __str__(self) -> str:
        keys = ", ".join(f"{name} = {json.dumps(value)}" for name, value in self.keys.items())
        return f"{self.description} ({keys})" if keys else self.description


def decide(
    readings: Iterable[Reading[Meaning]],
    reading_log: ReadingLog,
    *,
    subject: str,
    agree: Callable[[Meaning, Meaning], bool],
    advice: Callable[[Defect], str] = lambda defect: "",
) -> Meaning:
    """Take one of an input's readings, or refuse the input.

    Args:
        readings: at least one. Of those that agree, the first is the one that is named.
        reading_log: is told which reading was taken, if it has keys, and of any doubt.
        subject: what messages call the input, such as "the array of shape (4, 4)".
        agree: says whether two meanings are the same problem.
        advice: gives a remedy for the nearest reading's defect, if no reading fits.

    Raises:
        InputError: if no reading fits, or if several differ and are equally plausible.
    """
    readings = list(readings)
    best_fit = max(reading.fit for reading in readings)
    if best_fit == Fit.NONE:
        raise _nothing_fits(readings, subject, advice)

    fitting = [reading for reading in readings if reading.fit == best_fit]
    highest = max(reading.plausibility for reading in fitting)
    by_convention = [
        reading
        for reading in fitting
        if reading.usual == Usual.ALWAYS
        or (reading.usual == Usual.AMONG_EQUALS and reading.plausibility == highest)
    ]
    most_plausible = [reading for reading in fitting if reading.plausibility == highest]
    chosen, *equals = _distinct(by_convention or most_plausible, agree)
    if equals:
        raise InputError(
            f"{subject} can be read in several ways, which differ: {_listed([chosen, *equals])}. "
            "Say which."
        )

    # The user is warned of any other that is as plausible, and of a usual one that has lost.
    as_plausible = [reading for reading in fitting if reading.plausibility >= chosen.plausibility]
    overruled = [
        reading
        for reading in readings
        if (reading.usual != Usual.NO and reading.fit >= Fit.PARTIAL)
        or (reading.is_common and reading.fit == best_fit)
    ]
    _, *rivals = _distinct([chosen, *as_plausible, *overruled], agree)
    if rivals:
        reading_log.notes.append(
            f"{subject} is read as {chosen}, but could also be read {_listed(rivals)}, which "
            "differs. Say which"
        )
    elif chosen.keys:
        reading_log.assumed.append(f"it is read as {chosen}")
    assert chosen.meaning is not None
    return chosen.meaning


def _distinct(
    readings: list[Reading[Meaning]], agree: Callable[[Meaning, Meaning], bool]
) -> list[Reading[Meaning]]:
    """Leave out each reading that agrees with an earlier one."""
    kept: list[Reading[Meaning]] = []
    meanings: list[Meaning] = []
    for reading in readings:
        meaning = reading.meaning
        assert meaning is not None
        if not any(earlier is meaning or agree(earlier, meaning) for earlier in meanings):
            kept.append(reading)
            meanings.append(meaning)
    return kept


def _listed(readings: list[Reading[Meaning]]) -> str:
    listed = [f"as {reading}" for reading in readings[:_MOST_LISTED]]
    if len(readings) > _MOST_LISTED:
        listed.append("in yet other ways")
    return ", or ".join(listed)


def _nothing_fits(
    readings: list[Reading[Meaning]], subject: str, advice: Callable[[Defect], str]
) -> InputError:
    defects = [(reading.defect(), reading) for reading in readings if reading.defect]
    defect, nearest = min(defects, key=lambda pair: pair[0].size)
    if len(readings) == 1:
        verdict = f"{subject} cannot be read as {nearest}"
    else:
        verdict = f"{subject} has no valid reading. It comes nearest as {nearest}"
    return InputError(f"{verdict}: {defect.text}. {advice(defect)}".strip())
