"""Joining real and imaginary parts that a file names as such, like "K0_re" and "K0_im".

No later check could notice parts that were left apart. Those of a complete set of Kraus operators
are a complete set too, and those of orthonormal codewords can be orthonormal.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from sweep_engine.inputs.reading_log import ReadingLog

# Each pattern finds the word for the real part in a name, and has the words that may replace it.
_WORDS_FOR_THE_PARTS = (
    (re.compile("real"), ("imag", "imaginary")),
    (re.compile("re"), ("im",)),
    (re.compile("r"), ("i",)),
)
_LEFTOVER_PUNCTUATION = re.compile(r"^[\W_]+|[\W_]+$|(?<=[_.])[_.]+")


def _imaginary_names(name: str) -> Iterator[tuple[str, str]]:
    """Yield what the imaginary part would be called, in lower case, and the name of the whole."""
    lower_case = name.lower()
    for real_word, imaginary_words in _WORDS_FOR_THE_PARTS:
        for found in real_word.finditer(lower_case):
            start, end = found.span()
            whole = _LEFTOVER_PUNCTUATION.sub("", name[:start] + name[end:])
            for word in imaginary_words:
                yield lower_case[:start] + word + lower_case[end:], whole
    # The real part may have the plain name, as "K0" has beside "K0_imag".
    for word in ("imag", "im", "imaginary"):
        for imaginary_name in (f"{lower_case}_{word}", lower_case + word, f"{word}_{lower_case}"):
            yield imaginary_name, name


def pairs_among(names: list[str]) -> dict[int, tuple[int, str]]:
    """Find the names that differ only in saying "real" or "imaginary".

    Returns:
        By the position of each real part: that of its imaginary part, and a name for the whole.
    """
    position_of = {name.lower(): position for position, name in enumerate(names)}
    pairs = {}
    for position, name in enumerate(names):
        for imaginary_name, whole in _imaginary_names(name):
            if imaginary_name in position_of:
                pairs[position] = position_of.pop(imaginary_name), whole
                break
    return pairs


def other_part(name: str, arrays: dict[str, Any]) -> str | None:
    """Name the array that is the other part of this one, if there is one."""
    names = list(arrays)
    for real, (imaginary, _) in pairs_among(names).items():
        both = {names[real], names[imaginary]}
        if name in both and _joined(arrays[names[real]], arrays[names[imaginary]]) is not None:
            return (both - {name}).pop()
    return None


def _joined(real: Any, imaginary: Any) -> Any:
    """Return real + i·imaginary, or None unless both are real and have the same shape."""
    if isinstance(real, list) and isinstance(imaginary, list) and len(real) == len(imaginary):
        items = list(map(_joined, real, imaginary))
        return None if any(item is None for item in items) else items
    if getattr(real, "shape", None) != getattr(imaginary, "shape", ()):
        return None
    if not hasattr(real, "toarray"):
        real = np.asarray(real)
        imaginary = np.asarray(imaginary)
    if np.iscomplexobj(real) or np.iscomplexobj(imaginary):
        return None
    with np.errstate(invalid="ignore"):  # An infinity is refused later, with its position.
        return real + 1j * imaginary


def joined_by_name(arrays: dict[str, Any], reading_log: ReadingLog) -> dict[str, Any]:
    """Replace each pair of parts by one complex array, in the place of its real part."""
    names = list(arrays)
    wholes: dict[str, tuple[str, Any]] = {}
    joined_away = set()
    for real, (imaginary, whole) in pairs_among(names).items():
        value = _joined(arrays[names[real]], arrays[names[imaginary]])
        if value is None:
            continue
        is_taken = (whole in arrays and whole != names[real]) or any(
            whole == name for name, _ in wholes.values()
        )
        wholes[names[real]] = f"{names[real]}+i" if is_taken else whole, value
        joined_away.add(names[imaginary])
        reading_log.assumed.append(
            f'"{names[real]}" and "{names[imaginary]}" are a real and an imaginary part'
        )
    return dict(
        wholes.get(name, (name, array)) for name, array in arrays.items() if name not in joined_away
    )
