"""What the user is told about a sweep as a whole, before it runs.

These are the corners that were left out of its grid, and signs that its numbers do not mean what
the user thinks. `plan` and `run` print them, and `run_sweep` turns the serious ones into warnings.
"""

from collections import defaultdict
from collections.abc import Iterator

from sweep_engine.errors import InputError
from sweep_engine.formatting import counted
from sweep_engine.job.entries import GIVEN, USER_KINDS, Entry
from sweep_engine.job.grid import places
from sweep_engine.job.job import Sweep
from sweep_engine.notes import Note


def notes_on_sweep(sweep: Sweep) -> list[Note]:
    """Return the notes. This builds a few channels, but calls no function of the user's."""
    notes = [*_left_out(sweep), *_lists_of_lifetimes(sweep), *_doubts_about_units(sweep)]
    return [note._replace(place=f'sweep "{sweep.name}"') for note in notes]


def _left_out(sweep: Sweep) -> Iterator[Note]:
    reason = "since t2 is above 2·t1 there"
    if sweep.left_out:
        count = counted(len(sweep.left_out), "channel")
        yield Note("note", f"left out: {count}, such as {sweep.left_out[0]}, {reason}")
    impossible = places(sweep.grid.impossible)
    if impossible:
        count = counted(len(impossible) * len(sweep.codes) * len(sweep.ms), "point")
        example = sweep.grid.describe(0, *impossible[0])
        yield Note("note", f"left out: {count}, such as {example}, {reason}")


def _lists_of_lifetimes(sweep: Sweep) -> Iterator[Note]:
    """Two lists of equal length may have been meant as one pair of lifetimes for each qubit."""
    specs = [channel.spec for channel in sweep.channels if channel.spec.kind == "relaxation"]
    t1_count, t2_count = (len({spec.parameters.get(t) for spec in specs}) for t in ("t1", "t2"))
    if 1 < t1_count == t2_count < len(specs):
        yield Note(
            "assumed",
            f"the lists of t1 and t2 make {len(specs)} channels, each the same on every "
            "qubit. For unequal qubits, give a table as path, or use each",
        )


def _doubts_about_units(sweep: Sweep) -> Iterator[Note]:
    """Warn of a kind of channel that is doubtful at both ends of the axis, in all its entries."""
    entries_by_kind = defaultdict(list)
    for channel in sweep.channels:
        has_users_input = any(part.spec.kind in USER_KINDS for part in channel.walk())
        if (channel.spec.kind == GIVEN.name or not has_users_input) and not channel.calls_user:
            entries_by_kind[channel.spec.kind].append(channel)
    for channels in entries_by_kind.values():
        ends = (0, len(sweep.values) - 1)
        if all(_doubt(sweep, channel, end) for channel in channels for end in ends):
            yield Note("warning", _doubt(sweep, channels[0], 0))


def _doubt(sweep: Sweep, channel: Entry, noise_position: int) -> str:
    try:
        return str(channel.build(sweep.noise(noise_position)).units_doubt)
    except InputError:  # That is reported when the points are sized.
        return ""
