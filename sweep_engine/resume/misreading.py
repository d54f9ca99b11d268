"""Finding the results of the first release that rest on a wrong reading of their input.

That release wrote format 1. Its records of users' inputs list no modules, which is how they are
told from later ones. Such an input has kept its digest, so `rechecking.py` has it built again here,
to see whether it is one of those that are now read differently.
"""

import numpy as np

from sweep_engine.errors import InputError, TooLargeError, at
from sweep_engine.job.entries import Entry
from sweep_engine.job.job import Sweep
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.store.stored_sweep import StoredSweep

MISREAD = "the release that wrote this store misread this input, and it is now read differently"
_NEGLIGIBLE_WEIGHT = 1e-12
"""The first release rescaled operators that lack weight. Below this, it made no difference."""


def _is_read_differently(sweep: Sweep, entry: Entry, noise: dict[str, float]) -> bool:
    built = entry.build(noise)
    if built.was_misread or entry.noun == "code":
        return bool(built.was_misread)
    has_flawed_operators = isinstance(built.acts_on, int) and built.stages(built.acts_on)[0].flaw
    if not has_flawed_operators:
        return False
    noisy_codes = (NoisyCode(code.build(noise), built) for code in sweep.codes)
    return any(noisy.input_errors.lacking > _NEGLIGIBLE_WEIGHT for noisy in noisy_codes)


def was_misread(sweep: Sweep, entry: Entry, stored_sweep: StoredSweep, position: int) -> bool:
    """Tell whether the first release stored results for a code or channel, and read it wrongly.

    Only the lowest and the highest of its finished noise values are looked at.

    Args:
        sweep: a job's sweep.
        entry: one of its codes or channels.
        stored_sweep: that sweep in a store.
        position: where the entry lies among the store's codes or channels.

    Raises:
        InputError: if today's release refuses the input.
    """
    stored_spec = stored_sweep.grid.specs(entry.dimension)[position]
    if stored_spec.modules is not None or entry.spec.modules is None:
        return False
    finished = np.take(stored_sweep.finished, position, axis=entry.dimension)
    values = stored_sweep.grid.values[finished.any(axis=(0, 2))].tolist()
    ends = sorted({*values[:1], *values[-1:]})
    if not entry.varies(sweep.axis):
        ends = ends[:1]
    with at(f"{entry.place}, whose stored results rest on an older reading"):
        for value in ends:
            try:
                if _is_read_differently(sweep, entry, sweep.noise_at(value)):
                    return True
            except (Exception, SystemExit) as error:
                # Any other failure says nothing about how the input was read.
                if isinstance(error, InputError) and not isinstance(error, TooLargeError):
                    raise
    return False
