"""One search for a code, from Python. It is the task that a job's `search` runs at each point."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sweep_engine import codes
from sweep_engine.api.points import DEVICE, solve
from sweep_engine.channels import Channel, as_channel
from sweep_engine.codes.search_space import CAVEAT
from sweep_engine.devices import gpu
from sweep_engine.devices.choice import Devices
from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Device
from sweep_engine.errors import at
from sweep_engine.search.best import Best
from sweep_engine.solver.result import Result
from sweep_engine.solver.settings import RTOL, Settings
from sweep_engine.tasks.base import PointInputs, Question
from sweep_engine.tasks.search import CodeSearch
from sweep_engine.tasks.stepping import ArchiveInMemory, finish_split_task


@dataclass(frozen=True, eq=False, repr=False)
class Found:
    """What a search has found.

    Attributes:
        code: the best code of all starts.
        result: what `solve` gives for that code.
        infidelities: the 1 − F that each start has reached. That of `start`, if given, is first.
        starts_at_best: how many starts have reached the best value. If it is 1, try more.
    """

    code: codes.Code
    result: Result
    infidelities: np.ndarray
    starts_at_best: int

    def __repr__(self) -> str:
        starts = f"{self.starts_at_best} of {len(self.infidelities)} starts"
        return f"Found(infidelity={self.result.infidelity:.7g} in {starts}; {CAVEAT})"

    def __str__(self) -> str:
        return f"{self!r}\n{self.code}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """A notebook shows the codewords too."""
        printer.text(str(self))


def _choose_device(device: str | Device, step_flops: float, seconds: float) -> Device:
    if isinstance(device, Device):
        return device
    name = DEVICE.parse("device", device)
    if name == "cpu":
        return CPU
    try:
        return Devices(gpu.Gpu(), by_size=name == "auto").pick(step_flops, seconds)
    except gpu.NoGpuError:
        if name == "gpu":
            raise
        return CPU


def find_code(
    channel: Any, *, rtol: float = 1e-6, device: str | Device = "cpu", **search: Any
) -> Found:
    """The codewords with the least 1 − F that some starts lead to, under the best recovery.

    The recovery is certified. The code is only the best found: more starts may find a better one.

    Args:
        channel: whatever `solve` takes.
        rtol, device: as for `solve`.
        search: the parameters of `codes.search`, such as dims, qubits or photons, and starts.

    Returns:
        The `code`, its `result`, the `infidelities` of all starts, and `starts_at_best`.
        Printing it shows the codewords as kets.

    >>> from sweep_engine import channels
    >>> found = find_code(channels.amplitude_damping(0.1), qubits=4, starts=2)
    >>> round(found.result.infidelity, 6), found.code
    (0.010472, Code(subsystems (2, 2, 2, 2), words of shape (16, 2)))
    """
    return search_in(codes.search(**search), as_channel(channel), RTOL.parse("rtol", rtol), device)


def search_in(space: Any, channel: Channel, rtol: float, device: str | Device) -> Found:
    """Do the work of `find_code`, in the `space` that `codes.search` has returned."""
    task = CodeSearch(PointInputs(space, channel, Question(Settings(rtol=rtol))))
    archive = ArchiveInMemory(effort=space.start_count)
    no_case = np.zeros(1, bool)  # `solve` gives the result below, with its arrays and its notes.
    with at(""):
        chosen_device = _choose_device(
            device,
            step_flops=task.problem.step_flops * space.start_count,
            seconds=task.problem.seconds * space.start_count,
        )
        import scipy.linalg  # noqa: F401 (its own threads are found only once it is loaded)

        # A run also uses one thread, and so finds the very same code.
        with threadpool_limits(1), chosen_device.active():
            finish_split_task(task, no_case, chosen_device, archive)
    assert archive.product
    best = Best.from_arrays(archive.product)
    code = best.code
    result = solve(code, channel, rtol=rtol, device=chosen_device)
    return Found(code, result, best.infidelities, best.reached(rtol))
