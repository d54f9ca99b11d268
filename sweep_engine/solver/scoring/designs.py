"""The recoveries that a method makes for the noise of `designed_for`.

The best recovery for some noise need not be unique. Two that tie under that noise can differ under
another. So the optimiser runs a second time, from a start that has been scrambled, and both results
are scored. If they differ, the answer depends on a choice that the design has left open.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep_engine.channels import Channel
from sweep_engine.codes import Code
from sweep_engine.devices.device import Device
from sweep_engine.identity import content_digest
from sweep_engine.recent import Recent
from sweep_engine.routes.selection import shared_router
from sweep_engine.solver.isometry import orthonormalised
from sweep_engine.solver.pca import Components
from sweep_engine.solver.pipeline import decompositions, solve_cases
from sweep_engine.solver.scoring.on_levels import RecoveryOnLevels
from sweep_engine.solver.settings import Settings
from sweep_engine.summaries import channel_contents, code_contents

_SCRAMBLING = 0.5
"""The second start is the first plus a random matrix with columns of this length."""


class Design(NamedTuple):
    """What a method has made for one noise, at one M.

    Attributes:
        recovery: its recovery.
        rival: another that is as good for that noise, if the method is "fixed_point".
        has_converged: whether the optimiser met its own test.
    """

    recovery: RecoveryOnLevels
    rival: RecoveryOnLevels | None
    has_converged: bool


_latest: Recent[list[Design]] = Recent(1)
"""Most sweeps have one design for the whole noise axis. The key holds all that it is made from."""


def designs_for(
    code: Code,
    channels: Sequence[Channel],
    settings: Settings,
    ms: Sequence[int | str],
    device: Device,
) -> list[list[Design]]:
    """Make the recoveries of a code for some channels. Equal channels are solved once.

    Returns:
        For each channel, its design at each M.
    """
    settings = Settings(settings.method, settings.rtol)
    keys = [content_digest(channel_contents(channel)) for channel in channels]
    distinct = dict(zip(keys, channels, strict=True))
    if len(distinct) == 1:
        whole_key = content_digest([*code_contents(code), keys[0], settings, list(ms), device.name])
        only = _latest.get(whole_key, lambda: _solve(code, channels[:1], settings, ms, device)[0])
        return [only] * len(channels)
    solved = _solve(code, list(distinct.values()), settings, ms, device)
    design_of_key = dict(zip(distinct, solved, strict=True))
    return [design_of_key[key] for key in keys]


def forget() -> None:
    """Drop the design that is kept, as a benchmark must."""
    _latest.clear()


def _solve(
    code: Code,
    channels: Sequence[Channel],
    settings: Settings,
    ms: Sequence[int | str],
    device: Device,
) -> list[list[Design]]:
    router = shared_router(code)
    points = [router.point(channel, with_recovery=True, in_blocks=True) for channel in channels]
    designs: dict[tuple[int, int], Design] = {}
    for positions, is_ready, built in decompositions(points, settings, device, with_axes=True):
        batch = [points[position] for position in positions.tolist()]
        wanted = np.tile(is_ready[:, None], (1, len(ms)))
        for is_rival in (False, True) if settings.method == "fixed_point" else (False,):
            if is_rival:
                built.starts_in_phase[:] = True  # So that no case falls back on that recovery.
                for components in built.batches:
                    _scramble_the_start(components)
            for results in solve_cases(batch, built, settings, ms, wanted, ["recovery"]):
                for case, (point, m) in enumerate(zip(results.points, results.ms, strict=True)):
                    recovery = RecoveryOnLevels.of(
                        results.recoveries[case].recovery(), batch[point].noisy.output_subsystems
                    )
                    key = int(positions[point]), int(m)
                    if is_rival:
                        designs[key] = designs[key]._replace(rival=recovery)
                    else:
                        designs[key] = Design(recovery, None, results.numbers["status"][case] == 1)
    return [[designs[point, m] for m in range(len(ms))] for point in range(len(points))]


def _scramble_the_start(batch: Components) -> None:
    """Every block of a shape gets the same random numbers, so that none depends on its batch."""
    layout = batch.layout
    shape = batch.start.shape[1:]
    noise = np.random.default_rng(0).normal(size=shape) / math.sqrt(shape[0] * shape[1])
    batch.start = orthonormalised(layout, batch.start + layout.device.put(_SCRAMBLING * noise))
