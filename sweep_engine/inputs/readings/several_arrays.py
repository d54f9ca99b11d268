"""Which of a file's arrays are meant, where it has several and no `key` says.

A file often holds more than the code or the channel: an axis of a plot, say, or a Hamiltonian.
Arrays of one shape belong together, each as one codeword or one Kraus operator. Every such set is
read on trial, and is a reading of the file if that succeeds.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sweep_engine.errors import InputError, TooLargeError
from sweep_engine.inputs.containers.contents import list_names, name_pattern
from sweep_engine.inputs.decision import Reading, decide
from sweep_engine.inputs.reading_log import ReadingLog

Meaning = TypeVar("Meaning")
Reader = Callable[[dict[str, Any], ReadingLog], Meaning]
"""Reads one array, or several as one item each. It raises an InputError unless they plainly are
what is wanted."""

_MOST_TRIED_ALONE = 16
"""At most this many arrays are tried one by one, to find a key to suggest."""


NAME_PATTERN_OF_SAVEZ = "arr_#"
"""`np.savez` calls any unnamed arrays arr_0, arr_1 and so on, which says nothing about them."""


class _Trial(NamedTuple):
    names: list[str]
    meaning: Any
    reading_log: ReadingLog


def _shape_of(value: Any) -> tuple[int, ...] | int:
    """A row and a column count as one shape. A list has none, and so stands alone."""
    if isinstance(value, list):
        return id(value)
    return tuple(size for size in np.shape(value) if size != 1) if hasattr(value, "shape") else ()


def _try(names: list[str], arrays: dict[str, Any], read: Reader[Any]) -> _Trial | InputError:
    reading_log = ReadingLog()
    try:
        meaning = read({name: arrays[name] for name in names}, reading_log)
    except TooLargeError:
        raise
    except InputError as error:
        return error
    return _Trial(names, meaning, reading_log)


def choose_arrays(
    arrays: dict[str, Any], read: Reader[Meaning], noun: str, reading_log: ReadingLog
) -> Meaning:
    """Read the one array, or set of like arrays, that makes sense.

    Args:
        arrays: two or more of a file's arrays, by name.
        read: reads some of them.
        noun: what each array of a set would be: "word" or "operator".
        reading_log: is told which were taken, and how they were read.
    """
    sets = defaultdict(list)
    for name, value in arrays.items():
        sets[_shape_of(value)].append(name)
    trials = [_try(names, arrays, read) for names in sets.values()]
    readings = [
        Reading(
            trial,
            f"one {noun} in each of some arrays" if len(trial.names) > 1 else "one array",
            {"key": trial.names if len(trial.names) > 1 else trial.names[0]},
        )
        for trial in trials
        if isinstance(trial, _Trial)
    ]
    if not readings:
        _, error = max(zip(sets.values(), trials, strict=True), key=lambda pair: len(pair[0]))
        raise _ask_for_key(arrays, read, noun, str(error))
    chosen = decide(readings, reading_log, subject="the file", agree=lambda *_: False)
    reading_log.take_over(chosen.reading_log)

    # These may be words beside error words, or real parts beside imaginary ones.
    name_counts = Counter(map(name_pattern, chosen.names))
    if sum(count > 1 for count in name_counts.values()) > 1:
        reading_log.notes.append(
            f"{list_names(dict.fromkeys(chosen.names))} are all taken for {noun}s, although their "
            "names are of several sorts. If that is right, list them as key"
        )
    left_out = {name: value for name, value in arrays.items() if name not in chosen.names}
    if left_out:
        # A matrix could be one more operator, and "w2" a word with an amplitude missing.
        patterns = set(map(name_pattern, chosen.names)) - {NAME_PATTERN_OF_SAVEZ}
        is_named_alike = any(name_pattern(name) in patterns for name in left_out)
        has_a_matrix = any(
            np.size(_shape_of(value)) > 1 or isinstance(value, list) for value in left_out.values()
        )
        lines = reading_log.notes if has_a_matrix or is_named_alike else reading_log.assumed
        lines.append(f"of its arrays, {list_names(left_out)} were not read; key names others")
    meaning: Meaning = chosen.meaning
    return meaning


def _ask_for_key(arrays: dict[str, Any], read: Reader[Any], noun: str, reason: str) -> InputError:
    """An array is suggested only if it is the one that can be read by itself."""
    names = list(arrays)[:_MOST_TRIED_ALONE]
    valid = [name for name in names if isinstance(_try([name], arrays, read), _Trial)]
    one_name = f'key = "{valid[0]}", or with ' if len(valid) == 1 else ""
    return InputError(
        f"it holds several arrays ({list_names(arrays)}), and together {reason} Choose with "
        f"{one_name}key = […], a list that has one name for each {noun}."
    )
