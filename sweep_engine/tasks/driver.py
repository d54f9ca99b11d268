"""Running tasks in this process, one step after another.

`solve`, `find_code`, `plan` and `verify` use this. The engine follows the same steps, but spreads
their items over MPI ranks and saves their rows. Call these functions within `device.active()`.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from sweep_engine.devices.device import Device
from sweep_engine.routes.base import Point
from sweep_engine.solver.bracket import CaseResults
from sweep_engine.tasks.base import (
    BatchableTask,
    PointInputs,
    Question,
    SplitTask,
)
from sweep_engine.tasks.kinds import make_task
from sweep_engine.tasks.stepping import ArchiveInMemory, finish_split_task


def finish_points(
    points: Sequence[Point], question: Question, device: Device
) -> Iterator[CaseResults]:
    """Yield every case of some points once.

    Args:
        points: on any routes. `results.points` are positions in this list.
        question: what is asked of each.
        device: where to compute.
    """
    tasks = [make_task(PointInputs.of_point(point, question)) for point in points]
    every_m = np.ones(len(question.ms), bool)
    batches: dict[type[BatchableTask], dict[int, BatchableTask]] = defaultdict(dict)
    for position, task in enumerate(tasks):
        if isinstance(task, BatchableTask):
            batches[type(task)][position] = task
            continue
        assert isinstance(task, SplitTask)
        for finished in finish_split_task(task, every_m, device, ArchiveInMemory()):
            finished.results.points = finished.results.points + position
            yield finished.results
    for kind, batch in batches.items():
        positions = np.array(list(batch))
        wanted = np.tile(every_m, (len(batch), 1))
        for finished in kind.finish_together(list(batch.values()), wanted, device):
            finished.results.points = positions[finished.results.points]
            yield finished.results
