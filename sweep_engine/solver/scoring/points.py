"""The variables of points whose own recovery is scored.

The best recovery is found as usual, with all components. Its floor stays the point's floor, so the
gap to the optimum is proved. Then `infidelity` is replaced by the score, in one of three ways.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from sweep_engine.channels import Channel
from sweep_engine.channels.recoveries import Scored
from sweep_engine.devices.device import Device
from sweep_engine.errors import InputError, at
from sweep_engine.routes.base import Point
from sweep_engine.routes.erasures import Erasures
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.qubit_noise import on_each_qubit, read_erasure
from sweep_engine.solver import syndrome_decoder
from sweep_engine.solver.bracket import (
    CaseResults,
    InputErrorColumns,
    replace_the_recovery,
    unless_converged,
)
from sweep_engine.solver.pipeline import decompositions, solve_cases
from sweep_engine.solver.recovery import RecoverySource
from sweep_engine.solver.scoring import pauli_decoders
from sweep_engine.solver.scoring.designs import Design, designs_for
from sweep_engine.solver.scoring.on_levels import (
    Placement,
    RecoveryOnLevels,
    Scores,
    given_recovery,
    score_blocks,
)
from sweep_engine.solver.scoring.pauli_decoders import Decoder
from sweep_engine.solver.settings import RATES, Settings

VARIABLES = {
    "infidelity_optimal": "1 - F of the best recovery found, where infidelity is another's score",
    "gap_to_optimum": "certified: the most by which any recovery does better than this one",
    "lost_weight": "weight that the recovery does not bring back to the code, counted as lost",
    "design_spread": "by how much another recovery that is as good for designed_for differs",
}

Optima = Callable[[Sequence[Point], Settings, Sequence[str]], Iterable[CaseResults]]
"""Solves some points of any route at M = "full", with these settings and these arrays to save."""


class Way(Enum):
    """How a recovery is scored."""

    BY_BLOCKS = auto()
    BY_TABLES = auto()
    AS_THE_OPTIMUM = auto()
    """Under erasure, every decoder that fits the syndrome and the flags is the best."""


def is_scored(channel: Channel, method: str) -> bool:
    """Whether a point asks for the score of one recovery, beside the optimum."""
    return isinstance(channel, Scored) or method == "minimum_weight"


def check_question(scored_by: str, settings: Settings, ms: Sequence[int | str]) -> None:
    """Refuse what does not go together with a scored recovery.

    Args:
        scored_by: "recovery" or "designed_for", or "" if the sweep has neither.
        settings, ms: the rest of what is asked.
    """
    is_textbook = settings.method == "minimum_weight"
    what = scored_by or 'method = "minimum_weight"'
    if scored_by == "recovery" and settings.method != Settings.method:
        raise InputError("your own recovery needs no method. Leave one of the two out.")
    if scored_by and is_textbook:
        raise InputError("the decoder of least weight is the same whatever it is designed_for.")
    if (scored_by == "recovery" or is_textbook) and set(ms) - {"full"}:
        raise InputError(f"with {what}, nothing is optimised on M components. Leave M out.")
    if (scored_by or is_textbook) and "worst_case" in settings.report:
        raise InputError(
            f"worst_case is that of the recovery that is best for it, so it does not go with "
            f"{what}. Give it a sweep of its own."
        )


def way_to_score(noisy: NoisyCode, settings: Settings, ms: Sequence[int | str]) -> Way:
    """Choose how a point is scored, or raise an InputError if it cannot be."""
    channel = noisy.channel
    scored = channel if isinstance(channel, Scored) else None
    check_question(scored.name if scored else "", settings, ms)
    if scored and scored.recovery:
        Placement.of(scored.recovery, noisy)
        return Way.BY_BLOCKS
    design = None
    if scored and scored.design:
        with at("designed_for"):
            design = NoisyCode(noisy.code, scored.design)

    is_a_decoder = settings.method in ("syndrome", "minimum_weight")
    if is_a_decoder:
        syndrome_decoder.check(noisy, settings.method)
    elif design is None or set(ms) != {"full"}:
        return Way.BY_BLOCKS
    if Erasures.suits(noisy.code) and Erasures.match(noisy):
        designed_rates = on_each_qubit(design, read_erasure) if design else ()
        if designed_rates is not None and all(map(all, designed_rates)):
            return Way.AS_THE_OPTIMUM
    if not is_a_decoder:
        assert design
        if not (pauli_decoders.is_pauli_noise(design) and pauli_decoders.is_pauli_noise(noisy)):
            return Way.BY_BLOCKS
    pauli_decoders.check_size(noisy)
    pauli_decoders.check_size(design or pauli_decoders.under_any_error(noisy.code))
    return Way.BY_TABLES


class _Scored(NamedTuple):
    """The score of some points at one M. Each field has one entry for each point."""

    scores: Scores
    spread: np.ndarray
    has_converged: np.ndarray
    recoveries: Sequence[RecoverySource | None]


def score_points(
    points: Sequence[Point],
    settings: Settings,
    device: Device,
    ms: Sequence[int | str],
    wanted: np.ndarray,
    save: Sequence[str],
    optima: Optima,
) -> Iterator[CaseResults]:
    """Yield each wanted case once. The arguments but the last are those of `solve_points`."""
    of_optimum = Settings(rtol=settings.rtol, report=settings.report)
    other_arrays = [kind for kind in save if kind != "recovery"]
    groups: dict[tuple[Way, int], list[int]] = {}
    for position, point in enumerate(points):
        way = way_to_score(point.noisy, settings, ms)
        groups.setdefault((way, id(point.noisy.code)), []).append(position)
    for (way, _), positions in groups.items():
        group = [points[position] for position in positions]
        if way is Way.BY_BLOCKS:
            found = _by_blocks(group, settings, of_optimum, device, ms, other_arrays)
        else:
            found = (
                (optimum, [_by_tables(group, optimum, settings, way)] * len(ms))
                for optimum in optima(group, of_optimum, other_arrays)
            )
        for optimum, at_each_m in found:
            noisy_codes = [group[point].noisy for point in optimum.points.tolist()]
            for m, scored in enumerate(at_each_m):
                results = _with_the_score(optimum, scored, noisy_codes, "recovery" in save)
                results.points = np.array(positions)[optimum.points]
                results.ms = np.full(len(results.points), m)
                is_wanted = wanted[results.points, m]
                if is_wanted.any():
                    yield results.select(np.flatnonzero(is_wanted))


def _by_tables(
    points: Sequence[Point], optimum: CaseResults, settings: Settings, way: Way
) -> _Scored:
    count = len(optimum.points)
    scores = Scores(optimum.numbers["infidelity"].copy(), np.zeros(count), np.zeros((3, count)))
    spread = np.zeros(count)
    decoders: list[RecoverySource | None] = [None] * count
    if way is Way.AS_THE_OPTIMUM:
        scores.rates[:] = [optimum.numbers.get(name, np.zeros(count)) for name in RATES]
        return _Scored(scores, spread, np.ones(count, bool), decoders)
    for case, position in enumerate(optimum.points.tolist()):
        noisy = points[position].noisy
        if isinstance(noisy.channel, Scored) and noisy.channel.design:
            design = NoisyCode(noisy.code, noisy.channel.design)
            decoder = Decoder.designed_for(design, is_petz=settings.method == "transpose")
        else:
            decoder = pauli_decoders.textbook_decoder(noisy.code)
        score = decoder.score(pauli_decoders.table_of(noisy))
        scores.errors[case], scores.lost[case], scores.rates[:, case], spread[case] = score
        decoders[case] = decoder
    return _Scored(scores, spread, np.ones(count, bool), decoders)


def _by_blocks(
    points: Sequence[Point],
    settings: Settings,
    of_optimum: Settings,
    device: Device,
    ms: Sequence[int | str],
    save: Sequence[str],
) -> Iterator[tuple[CaseResults, list[_Scored]]]:
    """Score the very blocks that were built for the optimum."""
    designs = _designs(points, settings, ms, device)
    for positions, is_ready, built in decompositions(points, of_optimum, device, with_axes=True):
        batch = [points[position] for position in positions.tolist()]
        noisy_codes = [point.noisy for point in batch]
        at_each_m = []
        for m in range(len(ms)):
            of_points = [designs[position][m] for position in positions.tolist()]
            ready = [
                design if is_fine else None
                for design, is_fine in zip(of_points, is_ready, strict=True)
            ]
            scores = score_blocks(built, [d and d.recovery for d in ready], noisy_codes)
            of_rivals = score_blocks(built, [d and d.rival for d in ready], noisy_codes)
            has_a_rival = np.array([design.rival is not None for design in of_points])
            spread = np.abs(of_rivals.infidelity - scores.infidelity) * has_a_rival
            scores.errors[:] += built.missing_weight + built.cross_term_bound
            has_converged = np.array([design.has_converged for design in of_points])
            sources = [design.recovery.source for design in of_points]
            at_each_m.append(_Scored(scores, spread, has_converged, sources))
        for components in built.batches:
            components.axes = None  # The optimum's own recovery is not wanted.
        for optimum in solve_cases(batch, built, of_optimum, ["full"], is_ready[:, None], save):
            chosen = [_select(scored, optimum.points) for scored in at_each_m]
            optimum.points = positions[optimum.points]
            yield optimum, chosen


def _designs(
    points: Sequence[Point], settings: Settings, ms: Sequence[int | str], device: Device
) -> list[list[Design]]:
    """Give each point's recovery at each M. The user's own counts as a design with no rival."""
    channels = [point.noisy.channel for point in points]
    others = [channel.parts[1] for channel in channels if isinstance(channel, Scored)]
    if channels[0].name == "designed_for":
        with at("designed_for"):
            return designs_for(points[0].noisy.code, others, settings, ms, device)
    known: dict[tuple[int, Placement], RecoveryOnLevels] = {}
    designs = []
    for point, recovery in zip(points, others, strict=True):
        key = id(recovery), Placement.of(recovery, point.noisy)
        if key not in known:
            known[key] = given_recovery(recovery, point.noisy)
        designs.append([Design(known[key], rival=None, has_converged=True)])
    return designs


def _select(scored: _Scored, points: np.ndarray) -> _Scored:
    scores = Scores(*(column[..., points] for column in scored.scores))
    recoveries = [scored.recoveries[point] for point in points.tolist()]
    return _Scored(scores, scored.spread[points], scored.has_converged[points], recoveries)


def _with_the_score(
    optimum: CaseResults, scored: _Scored, noisy_codes: list[NoisyCode], with_recoveries: bool
) -> CaseResults:
    numbers = dict(optimum.numbers)
    numbers["infidelity_optimal"] = numbers["infidelity"]
    errors = InputErrorColumns.of([noisy.input_errors for noisy in noisy_codes])
    replace_the_recovery(numbers, scored.scores.infidelity, scored.scores.rates, errors)
    numbers["infidelity_optimal"] = np.minimum(numbers["infidelity_optimal"], numbers["infidelity"])
    numbers["gap_to_optimum"] = numbers["infidelity"] - numbers["infidelity_floor"]
    numbers["lost_weight"] = scored.scores.lost
    numbers["design_spread"] = scored.spread
    numbers["status"] = unless_converged(numbers["status"], scored.has_converged)
    recoveries = [source for source in scored.recoveries if source and with_recoveries]
    return CaseResults(optimum.points, optimum.ms, numbers, optimum.spectra, recoveries)
