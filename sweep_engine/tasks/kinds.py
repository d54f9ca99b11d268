"""The kinds of task, and which one a point gets. The engine never asks which kind it has."""

from collections.abc import Sequence
from typing import Any

from sweep_engine.codes import Code
from sweep_engine.parameters import Choice
from sweep_engine.routes.selection import Router
from sweep_engine.solver.settings import REPORTS
from sweep_engine.tasks.base import PointInputs, Task
from sweep_engine.tasks.batched import BatchedSolve
from sweep_engine.tasks.scored import ScoredRecovery
from sweep_engine.tasks.search import CodeSearch
from sweep_engine.tasks.streamed import StreamedSolve
from sweep_engine.tasks.worst_case import BatchedWorstCase, StreamedWorstCase

TASKS: tuple[type[Task], ...] = (
    CodeSearch,
    ScoredRecovery,
    StreamedWorstCase,
    BatchedWorstCase,
    StreamedSolve,
    BatchedSolve,
)
"""The first that applies is taken. The last always does."""


def parse_report(value: Any) -> tuple[str, ...]:
    """Check the user's `report`.

    Args:
        value: one name, or a list or tuple of them. A name is that of a quantity which the solver
            can add to any result, or of a kind of task.

    Returns:
        The names, sorted and without repeats, so that equal requests compare equal.
    """
    of_tasks = dict.fromkeys(kind.report for kind in TASKS if kind.report)
    choice = Choice("further variables", (*REPORTS, *of_tasks))
    names = value if isinstance(value, list | tuple) else [value]
    return tuple(sorted({choice.parse("report", name) for name in names}))


def reported_variables(report: Sequence[str]) -> list[str]:
    """The names of the variables that a checked `report` adds to a result."""
    names = [name for quantity in report for name in REPORTS.get(quantity, ())]
    for kind in TASKS:
        if kind.report in report:
            names += kind.variables
    return list(dict.fromkeys(names))


def prepare_code(built: Any) -> Any:
    """What a job's code has built, as `PointInputs` takes it. Keep it for all the code's points."""
    return Router(built) if isinstance(built, Code) else built


def make_task(inputs: PointInputs) -> Task:
    for kind in TASKS:
        if kind.applies(inputs):
            return kind(inputs)
    raise AssertionError("the last kind of task applies to everything")
