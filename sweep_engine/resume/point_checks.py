"""Checks of single stored cases against their inputs, built afresh. Nothing is written.

`verify` makes them on request. A run makes a few where an earlier release's results are in doubt.
A check takes the positions of a finished case in the stored grid: (code, channel, noise value, M).
It returns what is wrong in words, or None. Two right computations can differ by the solver's
tolerance, so numbers are compared as `solver/agreement.py` lays down.
"""

import functools
from collections.abc import Callable

import numpy as np

from sweep_engine.devices.cpu import CPU
from sweep_engine.job.entries import Entry
from sweep_engine.job.grid import Place
from sweep_engine.job.job import Sweep
from sweep_engine.job.schema import DONE
from sweep_engine.routes.base import Point
from sweep_engine.routes.selection import Router
from sweep_engine.solver import dense_check
from sweep_engine.solver.agreement import ROUNDING, agree
from sweep_engine.solver.bracket import CaseResults
from sweep_engine.solver.route_choice import routed
from sweep_engine.solver.settings import RATES
from sweep_engine.solver.spectrum import expanded
from sweep_engine.store.recoveries import to_recovery
from sweep_engine.store.stored_sweep import StoredSweep
from sweep_engine.summaries import Summaries, summary
from sweep_engine.tasks.base import Question
from sweep_engine.tasks.driver import finish_points

# What rounding alone may explain. Larger values would miss faults, and smaller ones invent them.
_ORTHONORMALITY_ROUNDING = 1e-10
_PHOTON_ROUNDING = 1e-8
_COMPLETENESS_ROUNDING = 1e-8
_EIGENVALUE_ROUNDING = 1e-9
_ENTROPY_ROUNDING = 1e-5
"""In bits. Eigenvalues at the level of rounding carry about this much entropy in a large ρ."""
_INPUT_ERROR_MARGIN = 3
"""A stored infidelity includes the errors of its inputs, so its recovery may do better than it
says: by up to this many times the sum of those errors."""
_DESIGN_SPREADS = 3
_LOWER_BOUND_GAPS = 3
"""Two converged lower bounds of one case may differ by this many times rtol · infidelity."""


class PointChecks:
    """The checks of one sweep in a store.

    Args:
        stored_sweep: the sweep.
        pair: given the positions of a stored code and channel, returns a sweep of only those two
            (see `Sweep.of_a_stored_pair`).

    Attributes:
        grid: the stored grid.
        stored: given a variable's name, returns its values on that grid. Each is read only once.
    """

    def __init__(self, stored_sweep: StoredSweep, pair: Callable[[int, int], Sweep]) -> None:
        self.stored_sweep = stored_sweep
        self.grid = stored_sweep.grid
        self.stored = functools.cache(stored_sweep.read)
        # Successive checks tend to share their inputs, so the last of each is kept.
        self._pair = functools.lru_cache(1)(pair)
        self._fixed_router = functools.lru_cache(1)(lambda code: Router(code.build({})))
        self._built_point = functools.lru_cache(1)(self._build_point)
        self._noisy_codewords = functools.lru_cache(1)(
            lambda point: dense_check.noisy_codewords(point.noisy)
        )

    def _build_point(self, case: Place) -> Point:
        sweep = self._pair(*case[:2])
        code = sweep.codes[0]
        noise = sweep.noise(case[2])
        if code.starts:  # It was searched for.
            router = Router(self.stored_sweep.found_code(case).code)
        elif code.followed:  # Its parameters depend on the noise axis.
            router = Router(code.build(noise))
        else:
            router = self._fixed_router(code)
        return routed(router, sweep.channels[0].build(noise), sweep.settings, sweep.ms, ())

    def _point(self, case: Place) -> Point:
        """The values of M share one point, unless each has a found code of its own."""
        return self._built_point(case if self.grid.searched[case] else (*case[:3], 0))

    def _agrees(self, name: str, case: Place, fresh: float, *, rough: bool = False) -> bool:
        return bool(agree(self.stored(name)[case], fresh, self.grid.rtol, rough))

    def _bracket_width(self, case: Place) -> float:
        return float(self.stored("infidelity")[case] - self.stored("infidelity_floor")[case])

    def code(self, case: Place) -> str | None:
        """Check that a found code lies in the space searched, and gives the stored numbers."""
        best = self.stored_sweep.found_code(case)
        sweep = self._pair(*case[:2])
        space = sweep.codes[0].build(sweep.noise(case[2]))
        codewords = best.words
        overlaps = codewords.conj().T @ codewords
        if not np.allclose(
            overlaps, np.eye(space.logical_dim), rtol=0, atol=_ORTHONORMALITY_ROUNDING
        ):
            return "its saved words are not orthonormal"
        if best.space.dims != space.dims or not np.array_equal(best.space.states, space.states):
            return "its saved words lie in another space"
        photons = space.photons @ (np.abs(codewords) ** 2).mean(axis=1)
        if space.n_mean is not None and photons > space.n_mean + _PHOTON_ROUNDING:
            return f"its saved words hold {photons:.9g} photons, above n_mean"
        # The search gave each start the optimum of its code, under the noise that it had. So its
        # best value must lie in the stored bracket.
        searched = float(best.infidelities.min())
        lower_bound = self.stored("infidelity_floor")[case]
        infidelity = self.stored("infidelity")[case]
        nearest_in_bracket = np.clip(searched, lower_bound, infidelity)
        if not agree(nearest_in_bracket, searched, self.grid.rtol):
            return f"its search reached {searched:.9e}, so its code was found for other noise"
        return self.again(case)

    def spectrum(self, case: Place) -> str | None:
        """Check that the saved eigenvalues of ρ add up to 1. `again` compares them one by one."""
        values = self.stored_sweep.load("spectrum", case)["eigenvalues"]
        may_lack = self._bracket_width(case) + self.stored("residual")[case]
        lacking = 1 - values.sum()
        adds_up = -_EIGENVALUE_ROUNDING <= lacking <= _EIGENVALUE_ROUNDING + may_lack
        if values.min() < 0 or not adds_up:
            return f"its saved spectrum adds up to {values.sum():.9g}"
        return None

    def recovery(self, case: Place) -> str | None:
        """Check that the saved recovery is a channel, and reaches the stored infidelity."""
        recovery = to_recovery(self.stored_sweep.load("recovery", case))
        excess = dense_check.completeness_error(recovery)
        if excess > _COMPLETENESS_ROUNDING:
            return f"its saved recovery is no channel: Σ R†R exceeds 1 by {excess:.2g}"
        point = self._point(case)
        noisy_codewords = self._noisy_codewords(point)
        if noisy_codewords.shape[1:] != (recovery.output_dim, recovery.logical_dim):
            return "its saved recovery does not fit the code and the channel"
        reached = dense_check.infidelity(recovery, noisy_codewords)
        stored = self.stored("infidelity")[case]
        input_errors = point.noisy.input_errors
        total_input_error = (
            input_errors.lacking
            + input_errors.distance
            + input_errors.negative
            + input_errors.rounding
        )
        # A recovery may have been added by a later computation than the one that gave the numbers.
        agrees = self._agrees("infidelity", case, reached, rough=self.grid.is_rough[case[3]])
        if not agrees and not 0 <= stored - reached <= _INPUT_ERROR_MARGIN * total_input_error:
            return f"its saved recovery gives {reached:.9e}, and the store has {stored:.9e}"
        return None

    def again(self, case: Place) -> str | None:
        """Compute the case again on the CPU, and check its stored numbers, spectrum and rates."""
        sweep = self._pair(*case[:2])
        save = ["spectrum"] if self.stored_sweep.has("spectrum", case) else []
        ms = [sweep.ms[case[3]]]
        with CPU.active():
            (results,) = finish_points([self._point(case)], Question(sweep.settings, ms, save), CPU)
        fresh = {name: values.item() for name, values in results.numbers.items()}
        differing = self._differing_variables(case, fresh)
        if differing:
            name = differing[0]
            stored = self.stored(name)[case]
            return f"{name} is now {fresh[name]:.9e}, and the store has {stored:.9e}"
        return self._other_spectrum(case, results) or self._other_rates(case)

    def _differing_variables(self, case: Place, fresh: dict[str, float]) -> list[str]:
        """Return the names of the stored variables that a fresh computation contradicts."""
        m = self.grid.ms[case[3]]
        is_truncated = m != "full"
        differing = []
        if not self._agrees("infidelity_transpose", case, fresh["infidelity_transpose"]):
            differing.append("infidelity_transpose")

        # An optimum can be compared only if both computations have reached it. Adam merely stops
        # where it slows down.
        both_converged = self.stored_sweep.status[case] == fresh["status"] == DONE
        if both_converged and not self.grid.method.startswith("adam"):
            names = ["infidelity_principal"]
            if m != "auto":
                names += ["infidelity", "average_infidelity"]
            for name in names:
                # Another device may choose another of the recoveries that are as good for a design.
                spread = _DESIGN_SPREADS * fresh.get("design_spread", 0)
                is_within_spread = abs(fresh[name] - self.stored(name)[case]) <= spread
                if not (
                    is_within_spread or self._agrees(name, case, fresh[name], rough=is_truncated)
                ):
                    differing.append(name)

        # Both brackets contain the optimum, so they must overlap. If both are tight, the stored
        # lower bound must also be close to the fresh one.
        highest_lower_bound = fresh["infidelity"]
        if both_converged and self.grid.method == "fixed_point" and not is_truncated:
            allowance = _LOWER_BOUND_GAPS * self.grid.rtol * fresh["infidelity"]
            highest_lower_bound = min(fresh["infidelity_floor"] + allowance, fresh["infidelity"])
        if self.stored("infidelity_floor")[case] > highest_lower_bound + ROUNDING:
            differing.append("infidelity_floor")
        if self.stored("infidelity")[case] < fresh["infidelity_floor"] - ROUNDING:
            differing.append("infidelity")

        if "worst_infidelity" in fresh and not np.isnan(self.stored("worst_infidelity")[case]):
            if self.stored("worst_infidelity_floor")[case] > fresh["worst_infidelity"] + ROUNDING:
                differing.append("worst_infidelity_floor")
            if self.stored("worst_infidelity")[case] < fresh["worst_infidelity_floor"] - ROUNDING:
                differing.append("worst_infidelity")
        if "coherent_information" in fresh:
            error_bits = abs(
                fresh["coherent_information"] - self.stored("coherent_information")[case]
            )
            if error_bits > _ENTROPY_ROUNDING + self.grid.rtol:
                differing.append("coherent_information")
        return differing

    def _other_spectrum(self, case: Place, results: CaseResults) -> str | None:
        if not results.spectra:
            return None
        stored = self.stored_sweep.load("spectrum", case)["eigenvalues"]
        fresh = expanded(*results.spectra[0])
        count = min(len(stored), len(fresh))
        pruned_weight = abs(1 - stored.sum()) + abs(1 - fresh.sum())
        errors = np.abs(stored[:count] - fresh[:count])
        if errors.max() > _EIGENVALUE_ROUNDING + pruned_weight + self._bracket_width(case):
            worst = errors.argmax()
            return f"its saved spectrum has {stored[worst]:.9g} where it now has {fresh[worst]:.9g}"
        return None

    def _other_rates(self, case: Place) -> str | None:
        """How the rates split need not be unique, but their sum is the infidelity."""
        if RATES[0] not in self.grid.extras:
            return None
        total = sum(self.stored(name)[case] for name in RATES)
        if not np.isnan(total) and not self._agrees("infidelity", case, total):
            return f"its rates add up to {total:.9e}, and not to its infidelity"
        return None

    def everything(self, point: Place) -> str | None:
        """Check the numbers, found code and recovery of a point, at each of its finished M."""
        for m in np.flatnonzero(self.stored_sweep.finished[point]).tolist():
            case = (*point, m)
            wrong = self.code(case) if self.grid.searched[case] else self.again(case)
            if not wrong and self.stored_sweep.has("recovery", case):
                wrong = self.recovery(case)
            if wrong:
                return wrong
        return None

    def summaries(self, point: Place) -> Summaries:
        """Return the summaries (see `summaries.py`) of what a point's code and channel give now."""
        sweep = self._pair(*point[:2])
        noise = sweep.noise(point[2])

        def summary_of(entry: Entry) -> float:
            return summary(entry.build(noise)) if entry.calls_user else 0.0

        return Summaries(summary_of(sweep.codes[0]), summary_of(sweep.channels[0]))
