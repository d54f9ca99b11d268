"""Estimates of the memory and the time that a point takes, from the shapes of its blocks.

A route describes a point by a `Size`, and this module turns that into bytes, floating-point
operations and seconds. The solver uses them to refuse a point that would not fit in memory. The
engine uses them to size batches and chunks of work, and to choose between the CPU and a GPU.

The formulas count the solver's largest arrays and matrix products. Their coefficients are fitted
to measurements (see benchmarks/), so the results are estimates and not bounds.
"""

from collections.abc import Iterator
from typing import Any

from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Device, DeviceFullError
from sweep_engine.limits import format_bytes, memory_limit, require_memory
from sweep_engine.routes.base import Route, Size

_REMEDY = "Use a smaller code or cutoff, fewer ranks on each node, or a node with more memory."

# Memory. A sector's "stack" is its matrix of (Kraus operators × d_L) rows by its components.
PROCESS_BYTES = 90e6
"""The bytes that Python and its libraries take before any point is built."""
ANALYSE_BELOW_BYTES = 4e9
"""A point whose first estimate exceeds this many bytes is not analysed for a better one."""
_BOOKKEEPING_BYTES_PER_POINT = 3e3
_BOOKKEEPING_BYTES_PER_BLOCK = 500.0
_STACKS_KEPT = 2.7
"""How many arrays of a stack's size stay until the point is finished."""
_STACKS_IN_OPTIMISING = 13
"""How many further arrays of a stack's size an optimiser holds."""
_UNITARIES_IN_ADAM = 12
"""How many square matrices as tall as a stack the method "adam_unitary" holds on top of those."""
_MATRICES_IN_CERTIFYING = 2.5
"""How many square matrices of the side d_L × components the certificate holds."""
_ARRAYS_IN_DECOMPOSING = 3
"""How many arrays of an uncompressed block's size its decomposition holds."""

# Time, on one core.
PRODUCT_FLOPS = 4e10
"""Floating-point operations per second in a large matrix product, on the core assumed here."""
_SMALL_STEP_FLOPS = 1e10
"""Floating-point operations per second in the optimiser's steps on small matrices."""
_HALF_SPEEDUP_SIDE = 300
"""Steps on large matrices run up to three times as fast. At this side they run twice as fast."""
_SECONDS_PER_POINT = 5e-5
_STEP_SECONDS_PER_SECTOR = 5e-6
_BUILDING_SECONDS_PER_BYTE = 1e-9
_UNKNOWN_SHAPE_SECONDS = 1e-10
_UNKNOWN_SHAPE_EXPONENT = 1.3
"""Without shapes, the time is guessed as `_UNKNOWN_SHAPE_SECONDS` × (host bytes) to this power."""
_SETUP_STEPS = 6
"""The work that a point needs once for all values of M, counted in steps of the optimiser."""
_TYPICAL_STEPS = {
    "fixed_point": 20,
    "adam_isometry": 200,
    "adam_unitary": 1000,
    "transpose": 0,
    "syndrome": 0,
    "minimum_weight": 20,
}


def _compressed_shape(rows: float, logical_dim: float, columns: float) -> tuple[float, float]:
    """Return a sector's Kraus rank and number of components, once dependent ones are removed."""
    kraus_rank = min(rows, logical_dim * columns)
    return kraus_rank, min(columns, logical_dim * kraus_rank)


def complex_work_factor(itemsize: Any) -> Any:
    """Return 1 for real numbers, and 4 for complex ones, whose product takes four real products."""
    return (itemsize / 8) ** 2


def _kept_bytes(size: Size) -> float:
    """Estimate the bytes that stay on the device until the point is finished."""
    numbers = 0.0
    for blocks, sectors, rows, logical_dim, columns in size.shapes:
        kraus_rank, components = _compressed_shape(rows, logical_dim, columns)
        blocks_held = 1 if size.streamed else blocks
        numbers_per_component = _STACKS_KEPT * kraus_rank * logical_dim + columns
        numbers += blocks_held * sectors * components * numbers_per_component
    return size.itemsize * numbers


def _working_bytes(size: Size, method: str, batch_numbers: float | None = None) -> float:
    """Estimate the temporary bytes for the blocks that are decomposed or optimised together.

    With `batch_numbers`, the batch is taken to be filled up to so many numbers with blocks of
    other points. Without it, the point is solved alone.
    """
    peak_numbers = 0.0
    for blocks, sectors, rows, logical_dim, columns in size.shapes:
        block_numbers = sectors * rows * logical_dim * columns
        if batch_numbers:
            blocks_together = max(batch_numbers / block_numbers, 1)
        else:
            blocks_together = max(min(blocks, CPU.batch_numbers / block_numbers), 1)
        decomposing = _ARRAYS_IN_DECOMPOSING * blocks_together * block_numbers

        kraus_rank, components = _compressed_shape(rows, logical_dim, columns)
        optimising = _STACKS_IN_OPTIMISING * (sectors * kraus_rank * logical_dim * components)
        if method == "adam_unitary":
            optimising += _UNITARIES_IN_ADAM * sectors * (kraus_rank * logical_dim) ** 2
        certifying = _MATRICES_IN_CERTIFYING * (logical_dim * components) ** 2

        peak_numbers = max(peak_numbers, decomposing, blocks_together * optimising + certifying)
    return size.itemsize * peak_numbers


def _device_bytes(size: Size, method: str) -> float:
    """Estimate the peak bytes on the device for a point that is solved alone."""
    return max(size.building_bytes, _kept_bytes(size) + _working_bytes(size, method))


def _free_bytes(size: Size, device: Device) -> float:
    """Return the bytes that the device has left. On the CPU, the route's own tables count too."""
    free_bytes = device.free_memory()
    if free_bytes is None:
        return memory_limit() - PROCESS_BYTES - size.host_bytes
    return free_bytes


def bytes_per_further_point(size: Size, values_of_m: int, with_recoveries: bool) -> float:
    """Estimate the bytes that each further point adds to a batch.

    Args:
        size: The size of one point.
        values_of_m: The number of values of M at which it is solved.
        with_recoveries: Whether the recovery for each M is kept as well.
    """
    blocks = sum(blocks_of_shape for blocks_of_shape, *_ in size.shapes)
    recoveries = values_of_m if with_recoveries else 0
    array_bytes = max(size.building_bytes, _kept_bytes(size) * (1 + recoveries))
    block_bytes = _BOOKKEEPING_BYTES_PER_BLOCK * blocks * values_of_m
    return array_bytes + _BOOKKEEPING_BYTES_PER_POINT + block_bytes


def batch_room_bytes(size: Size, method: str, device: Device) -> float:
    """Return the bytes that the further points of a batch may take together.

    This is half of what is free beside the solver's working arrays. The other half is a margin.

    Args:
        size: The size of one point of the batch.
        method: The optimiser's name.
        device: Where the batch will be solved.
    """
    return (_free_bytes(size, device) - _working_bytes(size, method, device.batch_numbers)) / 2


def peak_bytes(size: Size, method: str) -> float:
    """Estimate the peak bytes of a process that solves one point of this size on its CPU."""
    return PROCESS_BYTES + size.host_bytes + _device_bytes(size, method)


def predict_peak_bytes(route: Route, budget: float, method: str) -> float:
    """Estimate the peak bytes of a process that solves one point of this route on its CPU.

    If the shapes of the blocks are not known beforehand, they are found, which can take seconds.
    That is skipped for a point that already looks larger than `ANALYSE_BELOW_BYTES`.

    Args:
        route: The point's route.
        budget: How far the route may move the fidelity by leaving things out.
        method: The optimiser's name.
    """
    foreseen_bytes = peak_bytes(route.quick_size(budget), method)
    if foreseen_bytes > ANALYSE_BELOW_BYTES:
        return foreseen_bytes
    return max(foreseen_bytes, peak_bytes(route.size(budget), method))


def require_host_bytes(need: float) -> None:
    """Raise `TooLargeError` if a point that needs `need` bytes exceeds the host's memory limit."""
    require_memory(need, "this point", _REMEDY)


def require_fit(size: Size, method: str, device: Device) -> None:
    """Check that one point fits in the memory of the host and of the device.

    Args:
        size: The size of the point.
        method: The optimiser's name.
        device: Where it will be solved.

    Raises:
        TooLargeError: It does not fit on the host.
        DeviceFullError: It does not fit on the GPU.
    """
    host_bytes = peak_bytes(size, method) if device is CPU else PROCESS_BYTES + size.host_bytes
    require_host_bytes(host_bytes)
    needed_bytes = _device_bytes(size, method)
    free_bytes = _free_bytes(size, device)
    if needed_bytes > free_bytes:
        raise DeviceFullError(
            f"this point needs about {format_bytes(needed_bytes)}, and {device.name} has "
            f"{format_bytes(free_bytes)} free. Use the CPU."
        )


def checked_size(route: Route, budget: float, method: str, device: Device) -> Size:
    """Return the size of a point, with the shapes of its blocks, or refuse the point.

    Args:
        route: The point's route.
        budget: How far the route may move the fidelity by leaving things out.
        method: The optimiser's name.
        device: Where the point will be solved.

    Raises:
        TooLargeError: The point does not fit on the host or on the device.
    """
    # Finding the shapes takes memory itself, so the estimate that needs none is checked first.
    require_fit(route.quick_size(budget), method, device)
    size = route.size(budget)
    require_fit(size, method, device)
    return size


def _step_flops_by_shape(size: Size) -> Iterator[tuple[float, float]]:
    """Yield for each shape the components of a sector, and the operations of one step."""
    for blocks, sectors, rows, logical_dim, columns in size.shapes:
        kraus_rank, components = _compressed_shape(rows, logical_dim, columns)
        # A step works on square matrices of the components, and on products with the stack.
        flops = blocks * sectors * components**2 * (7 * components + 4 * kraus_rank * logical_dim)
        yield components, flops * complex_work_factor(size.itemsize)


def step_flops(size: Size) -> float:
    """Estimate the floating-point operations in one step of the optimiser on a whole point."""
    return sum(flops for _, flops in _step_flops_by_shape(size))


def _speedup(side: float) -> float:
    """Return how many times as fast as on tiny matrices a step runs on matrices of this side."""
    return 1 + 2 * side / (side + _HALF_SPEEDUP_SIDE)


def seconds(size: Size, method: str, values_of_m: float = 1) -> float:
    """Guess roughly the seconds that one core spends on a point that is part of a large batch.

    Args:
        size: The size of the point. Without shapes, the guess rests on its memory alone.
        method: The optimiser's name.
        values_of_m: The number of values of M at which it is solved.
    """
    if not size.shapes:
        from_memory = (
            _UNKNOWN_SHAPE_SECONDS * size.host_bytes**_UNKNOWN_SHAPE_EXPONENT * values_of_m
        )
        return _SECONDS_PER_POINT + (size.seconds or float(from_memory))

    slow_flops = sum(flops / _speedup(side) for side, flops in _step_flops_by_shape(size))
    all_sectors = sum(blocks * sectors for blocks, sectors, *_ in size.shapes)
    step_seconds = slow_flops / _SMALL_STEP_FLOPS + _STEP_SECONDS_PER_SECTOR * all_sectors
    steps = _SETUP_STEPS + _TYPICAL_STEPS[method] * values_of_m
    building_seconds = size.seconds or _BUILDING_SECONDS_PER_BYTE * size.building_bytes
    return _SECONDS_PER_POINT + building_seconds + step_seconds * steps
