"""An axis of length 2 in a real array, which may hold the real and the imaginary part.

JSON has no complex numbers, and many optimisers work with real ones. So complex data often come as
a real array with one more axis. The key `imaginary` says which axis that is.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep_engine.errors import InputError

NONE = "none"
AXES = {"last": -1, "first": 0, "second": 1}
"""The values of the key `imaginary` that name an axis."""


class Joined(NamedTuple):
    """An array as it stands, or with one axis taken for its two parts.

    Attributes:
        array: the array that results.
        choice: the value of the key `imaginary` that asks for it.
        keys: that key, if it must be given to tell this from other readings.
    """

    array: np.ndarray
    choice: str
    keys: dict[str, str]

    @property
    def suffix(self) -> str:
        """Words to end the description of a reading with."""
        return "" if self.choice == NONE else f", with imaginary parts along its {self.choice} axis"


def joinings(array: np.ndarray, imaginary: str | None) -> Iterator[Joined]:
    """Yield the array as it stands, and joined along each axis that could hold parts.

    Args:
        array: the user's numbers.
        imaginary: the user's value of that key. If it is given, only that reading is yielded.
    """
    choices = {}
    if array.ndim > 2 and not np.iscomplexobj(array):
        choices = {name: axis for name, axis in AXES.items() if array.shape[axis] == 2}
    if imaginary in AXES and imaginary not in choices:
        raise InputError(
            f'imaginary = "{imaginary}" needs a real array of three or more axes, whose '
            f"{imaginary} has the length 2. This one has the shape {array.shape}."
        )
    is_open = bool(choices) and not imaginary
    if imaginary not in AXES:
        yield Joined(array, NONE, {"imaginary": NONE} if is_open else {})
    for name, axis in choices.items():
        if imaginary in (None, name):
            real, imaginary_part = np.moveaxis(array, axis, 0)
            joined = real + 1j * imaginary_part if imaginary_part.any() else real
            yield Joined(joined, name, {"imaginary": name} if is_open else {})
