"""What a job says about its inputs: how each was read, what was assumed, and what is doubtful.

`plan` and `run` print these notes, and the store keeps them for `status` and `open_results`.
"""

from collections.abc import Iterator

from sweep_engine.channels import Channel
from sweep_engine.codes.code import Code, describe_subsystems
from sweep_engine.job.entries import Entry
from sweep_engine.notes import Level, Note
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.tasks.base import Task


def _findings(code: Entry, channel: Entry, task: Task) -> Iterator[tuple[Level, str, str]]:
    """Yields the level, the place and the text of each note."""
    noisy = task.noisy
    for entry in code.walk():  # The user's own code may be a part of this one, such as its start.
        if entry.is_users and not entry.parts:
            place = code.place if code.spec.kind == "concatenated" else entry.place
            yield "read", place, task.describe_code()
    if noisy.channel.reading:
        where = (
            "the whole space"
            if len(noisy.dims) == 1
            else f"each of {describe_subsystems(noisy.dims)}"
        )
        yield "read", channel.place, f"{noisy.channel.reading}, on {where}"
    sources: list[tuple[str, Code | Channel | NoisyCode]] = [(code.place, noisy.code)]
    sources.append((channel.place, noisy.channel))
    if code.is_users or channel.is_users:
        sources.append((f"{code.place} under {channel.place}", noisy))
    for place, source in sources:
        for text in source.assumed:
            yield "assumed", place, text
        for text in source.notes:
            yield "warning", place, text


def notes_on_inputs(sweep: str, code: Entry, channel: Entry, task: Task) -> list[Note]:
    """The notes on one point. Built-in codes and channels mostly have none.

    Args:
        sweep: the name of the point's sweep.
        code, channel: the job's entries.
        task: what has been built from them.
    """
    notes = []
    if task.caveat:
        notes.append(task.caveat._replace(place=f'sweep "{sweep}"', sweep=sweep))
    if code.is_users or channel.is_users or task.noisy.code.notes or task.noisy.channel.notes:
        for level, place, text in _findings(code, channel, task):
            notes.append(Note(level, text, place, sweep))
    return notes
