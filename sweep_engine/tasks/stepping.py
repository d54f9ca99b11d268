"""Going through the steps of a split task in this process."""

from collections.abc import Callable

import numpy as np

from sweep_engine.devices.device import Device
from sweep_engine.tasks.base import Archive, Finished, SplitTask, Step


def compute_step(
    task: SplitTask,
    step: Step,
    device: Device,
    deliver: Callable[[Finished], None] = lambda finished: None,
) -> np.ndarray:
    """The rows [item, number] of all the items of a step.

    Args:
        task, step: a task, and one of its steps.
        device: where to compute. It must be active.
        deliver: takes any cases that the task finishes on the way.
    """
    parts = [] if step.known_rows is None else [step.known_rows]
    done = sum(map(len, parts))
    while done < len(step):
        parts.append(task.compute(step.instructions, step.items[done:], device, deliver))
        done += len(parts[-1])
    return np.concatenate(parts)


class ArchiveInMemory:
    """An `Archive` that remembers no earlier run.

    Attributes:
        product: what the task has last kept.
    """

    def __init__(self, effort: int = 0) -> None:
        self._effort = effort
        self.product: dict[str, np.ndarray] | None = None

    def recall(self) -> tuple[int, dict[str, np.ndarray] | None]:
        return self._effort, self.product

    def keep(self, product: dict[str, np.ndarray]) -> None:
        self.product = product


def finish_split_task(
    task: SplitTask, wanted: np.ndarray, device: Device, archive: Archive
) -> list[Finished]:
    """Go through all the steps of a task, and return its finished cases.

    Args:
        task: the work of one point.
        wanted: a mask [M] of the cases to finish.
        device: where to compute.
        archive: what the task may recall and keep.
    """
    finished: list[Finished] = []
    rows_by_key: dict[str, np.ndarray] = {}
    steps = task.director(device).steps(wanted, archive)
    try:
        event = next(steps)
        while True:
            if isinstance(event, Finished):
                finished.append(event)
                event = next(steps)
                continue
            if event.key not in rows_by_key:
                rows_by_key[event.key] = compute_step(task, event, device, finished.append)
            event = steps.send(rows_by_key[event.key])
    except StopIteration:
        return finished
    finally:
        task.release()
