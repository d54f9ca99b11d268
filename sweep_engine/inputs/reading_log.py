"""The log in which the readers record how they understood an input.

A code's or channel's builder makes one log, passes it to each reader as `reading_log`, and copies
it into the `Code` or `Channel`. From there it reaches the user as notes.
"""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class ReadingLog:
    """What was assumed, changed or doubted while one input was read.

    Attributes:
        assumed: choices that the input left open. Each names the key that overrides it, if any.
        notes: what was changed in the input, or is doubtful. `solve` makes warnings of these.
        was_misread: whether the first release took this same input for another problem. Results
            that it stored for this input are then stale.
    """

    assumed: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    was_misread: bool = False

    def take_over(self, other: "ReadingLog") -> None:
        """Add all that another log holds, such as that of a reading on trial which was taken."""
        self.assumed += other.assumed
        self.notes += other.notes
        self.was_misread |= other.was_misread

    def fields(self) -> dict[str, Any]:
        """Return the log, without repeats, as keyword arguments for a `Code` or a `Channel`."""
        return {
            "assumed": tuple(dict.fromkeys(self.assumed)),
            "notes": tuple(dict.fromkeys(self.notes)),
            "was_misread": self.was_misread,
        }
