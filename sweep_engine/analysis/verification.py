"""Checking a store before its numbers are published. Nothing is written."""

import functools
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.blocks.route import Point
from sweep_engine.blocks.routes import Router
from sweep_engine.columns import counted
from sweep_engine.devices.cpu import CPU
from sweep_engine.errors import InputError, StoreError, TooLargeError, describe
from sweep_engine.job.job import Sweep
from sweep_engine.job.recalling import Recalled
from sweep_engine.search.best import Best
from sweep_engine.solver import direct
from sweep_engine.solver.pipeline import solve_points
from sweep_engine.store import saved
from sweep_engine.store.reader import Store, SweepReader, is_finished
from sweep_engine.store.schema import BOOKS, PENDING

_SAMPLE, _QUICK = 10, 60.0
_MOST_SHOWN = 40
_ROUNDING = 2e-12

Place = tuple[int, ...]


class _UncheckedError(Exception):
    """Nothing is known to be wrong, but the check cannot be made here."""


class _SweepCheck:
    def __init__(self, reader: SweepReader, recalled: Recalled) -> None:
        self.reader, self.grid, self._recalled = reader, reader.grid, recalled
        self.status = reader.verify()
        self.data = {name: reader.read(name, self.status) for name in self.grid.variables}
        self._pair = functools.lru_cache(1)(self._find_pair)
        self._point = functools.lru_cache(1)(self._build)
        self._words = functools.lru_cache(1)(
            lambda *place: direct.noisy_words(self._point(*place).noisy)
        )

    def _find_pair(self, i: int, j: int) -> tuple[Sweep, Router | None]:
        if not (sweep := self._recalled.pair(self.grid, i, j)):
            raise _UncheckedError(
                f"its inputs cannot be built ({self._recalled.problem}). Try --job"
            )
        code = sweep.codes[0]
        return sweep, None if code.followed or code.starts else Router(code.build())

    def _best(self, i: int, j: int, value: int, starts: float) -> Best:
        key = self.grid.key(i, j, value)
        return Best.from_arrays(saved.found_code(self.reader.store.path, key, starts))

    def _build(self, i: int, j: int, value: int, starts: float) -> Point:
        sweep, router = self._pair(i, j)
        noise = sweep.noise(value)
        if starts:
            router = Router(self._best(i, j, value, starts).code)
        router = router or Router(sweep.codes[0].build(**noise))
        return router.point(sweep.channels[0].build(**noise))

    def _name(self, place: Place) -> tuple[Any, ...]:
        """The arguments of `_build`."""
        return *place[:3], self.data["starts_tried"][place] if self.grid.searched[place] else 0

    def code(self, place: Place) -> str | None:
        best, sweep = self._best(*self._name(place)), self._pair(*place[:2])[0]
        words, wanted = best.words, sweep.codes[0].build(**sweep.noise(place[2]))
        if not np.allclose(words.conj().T @ words, np.eye(wanted.logical_dim), 0, 1e-10):
            return "its saved words are not orthonormal"
        if best.space.dims != wanted.dims or not np.array_equal(best.space.states, wanted.states):
            return "its saved words lie in another space"
        photons = wanted.photons @ (np.abs(words) ** 2).mean(axis=1)
        if wanted.n_mean is not None and photons > wanted.n_mean + 1e-8:
            return f"its saved words hold {photons:.9g} photons, above n_mean"
        return self.again(place)

    def _differs(self, name: str, place: Place, found: float, rough: bool = False) -> bool:
        stored = self.data[name][place]
        allowed = (1e-2 if rough else 0) + 3 * self.grid.rtol
        return not abs(found - stored) <= allowed * stored + _ROUNDING

    def spectrum(self, place: Place) -> str | None:
        values = saved.load(self.reader.store.path, "spectrum", self.grid.key(*place[:3]))[
            "eigenvalues"
        ]
        lost = self.data["infidelity"][place] - self.data["infidelity_floor"][place]
        if (
            values.min() < 0
            or not -1e-9 <= 1 - values.sum() <= 1e-9 + lost + self.data["residual"][place]
        ):
            return f"its saved spectrum adds up to {values.sum():.9g}"
        return None

    def recovery(self, place: Place) -> str | None:
        recovery = saved.to_recovery(
            saved.load(self.reader.store.path, "recovery", self.grid.key(*place))
        )
        if (excess := direct.completeness_error(recovery)) > 1e-8:
            return f"its saved recovery is no channel: Σ R†R exceeds 1 by {excess:.2g}"
        words = self._words(*self._name(place))
        if words.shape[1:] != (recovery.output_dim, recovery.logical_dim):
            return "its saved recovery does not fit the code and the channel"
        reached, margins = (
            direct.infidelity(recovery, words),
            self._point(*self._name(place)).noisy.margins,
        )
        stored = self.data["infidelity"][place]
        if self._differs("infidelity", place, reached) and not 0 <= stored - reached <= 3 * sum(
            margins[2:]
        ):
            return f"its saved recovery gives {reached:.9e}, and the store has {stored:.9e}"
        return None

    def again(self, place: Place) -> str | None:
        sweep, point = self._pair(*place[:2])[0], self._point(*self._name(place))
        with CPU.active():
            (results,) = solve_points([point], sweep.settings, CPU, [m := sweep.ms[place[3]]])
        found = {name: values.item() for name, values in results.numbers.items()}
        names = ["infidelity_transpose"]
        if (
            not sweep.settings.method.startswith("adam")
            and self.status[place] == found["status"] == 1
        ):
            names += [
                "infidelity_principal",
                *(["infidelity", "average_infidelity"] * (m != "auto")),
            ]
        wrong = [
            x for x in names if self._differs(x, place, found[x], m != "full" and x != names[0])
        ]
        if self.data["infidelity_floor"][place] > found["infidelity"] + _ROUNDING:
            wrong.append("infidelity_floor")
        if self.data["infidelity"][place] < found["infidelity_floor"] - _ROUNDING:
            wrong.append("infidelity")
        if (
            abs(
                found.get(name := "coherent_information", np.nan)
                - self.data.get(name, self.status)[place]
            )
            > 1e-5 + self.grid.rtol
        ):
            wrong.append(name)
        for name in wrong:
            return (
                f"{name} is now {found[name]:.9e}, and the store has {self.data[name][place]:.9e}"
            )
        return None

    def tasks(self, sample: int | None) -> Iterator[tuple[str, Place]]:
        """The names of the checks above, with their points."""
        finished, store = is_finished(self.status), self.reader.store
        for kind in saved.KINDS:
            if saved.present(store.path, kind):
                mask = finished & ~store.lacking(self.grid, self.status, kind)
                yield from ((kind, tuple(place)) for place in np.argwhere(mask).tolist())
        yield from (("code", tuple(x)) for x in np.argwhere(finished & self.grid.searched).tolist())
        places = np.argwhere(
            finished & (self.data["seconds"] < (_QUICK if sample is None else np.inf))
        )
        chosen = np.random.default_rng(0).permutation(len(places))[
            : _SAMPLE if sample is None else sample
        ]
        yield from (("again", tuple(place)) for place in places[np.sort(chosen)].tolist())

    def inconsistent(self) -> Iterator[tuple[np.ndarray, str]]:
        floor, infidelity = self.data["infidelity_floor"], self.data["infidelity"]
        yield (floor < 0) | (floor > infidelity) | (infidelity > 1), "its bracket is not in order"
        store = self.reader.store
        for kind in store.attributes.get("saved", {}).get(self.grid.name, []):
            yield (
                store.lacking(self.grid, self.status, kind) & self.grid.asked,
                f"its saved {kind} is missing",
            )
        for kind in saved.KINDS if store.version == 1 else ():
            lacking = store.lacking(self.grid, self.status, kind) & self.grid.asked
            if lacking.sum() < np.count_nonzero(is_finished(self.status) & self.grid.asked):
                yield lacking, f"its saved {kind} is missing"


class Verification:
    def __init__(self, path: Path, sample: int | None, job: Path | None) -> None:
        self._path, self._sample, self._job = path, sample, job
        self.problems = 0

    def _problem(self, text: str) -> Iterator[str]:
        self.problems += 1
        if self.problems <= _MOST_SHOWN:
            yield f"wrong: {text}"

    def _sweep(self, check: _SweepCheck) -> Iterator[str]:
        grid, passed, unchecked = check.grid, Counter[str](), Counter[str]()
        for mask, text in check.inconsistent():
            for place in np.argwhere(mask).tolist():
                yield from self._problem(f"{grid.name}: {grid.describe(*place)}: {text}")
        for name, own in check.tasks(self._sample):
            try:
                wrong = getattr(check, name)(own)
            except (_UncheckedError, TooLargeError) as error:
                unchecked[f"{grid.codes[own[0]].label}: {error}"] += 1
                continue
            except (Exception, SystemExit) as error:
                wrong = describe(error)
            passed[name] += not wrong
            if wrong:
                yield from self._problem(f"{grid.name}: {grid.describe(*own)}: {wrong}")
        yield (
            f"{grid.name}: {counted(int(is_finished(check.status).sum()), 'finished point')} read, "
            f"{np.count_nonzero(grid.asked & (check.status == PENDING)):,} pending. Sound: "
            f"{passed['spectrum']:,} spectra, {passed['recovery']:,} recoveries on fresh noise, "
            f"{passed['again']:,} computed again"
            + f", {passed['code']:,} found codes solved again"
            * bool(grid.searched.any())
        )
        for reason, count in unchecked.most_common(_MOST_SHOWN):
            yield f"not checked: {grid.name}: {counted(count, 'point')} of {reason}"

    def lines(self) -> Iterator[str]:
        try:
            store = Store(self._path)
        except InputError as error:
            if "damaged" not in str(error) or not (self._path / BOOKS).is_dir():
                raise
            yield from self._problem(str(error))
            return
        recalled = Recalled(store, self._job)
        for name in dict.fromkeys([*store.attributes.get("sweeps", []), *store.names]):
            try:
                yield from self._sweep(_SweepCheck(store.sweep(name), recalled))
            except StoreError as error:
                yield from self._problem(str(error))
        yield (
            f"{counted(self.problems, 'problem')} found."
            if self.problems
            else "Nothing wrong was found."
        )
