"""Choosing a point's route for what is asked of it, and refusing what cannot be had.

The fastest route that applies is normally taken. But some routes give only numbers, so a point
whose recovery is to be saved may need a more general one.
"""

from collections.abc import Sequence
from contextlib import suppress

from sweep_engine import limits
from sweep_engine.channels import Channel
from sweep_engine.errors import InputError, TooLargeError, at
from sweep_engine.routes.base import BatchedRoute, ClosedRoute, Point, StreamedRoute
from sweep_engine.routes.selection import Router
from sweep_engine.solver import cost, syndrome_decoder
from sweep_engine.solver.scoring import points as scoring
from sweep_engine.solver.settings import Settings
from sweep_engine.solver.worst_case.points import MOST_CODEWORDS

_SAVED_SHARE = 3
"""A saved array may take one part in so many of the memory, since saving it makes copies."""


def _too_large(kind: str, size: float, reason: str) -> TooLargeError:
    return TooLargeError(
        f"the {kind} is too large to save: it would take up to {limits.format_bytes(size)}, and "
        f'{reason}. The numbers alone can be computed: leave "{kind}" out of save.'
    )


def _for_the_syndrome_decoder(router: Router, point: Point, save: Sequence[str]) -> Point:
    syndrome_decoder.check(point.noisy, "syndrome")
    lacks_the_recovery = "recovery" in save and not point.gives_recoveries
    if isinstance(point.route, ClosedRoute) and not lacks_the_recovery:
        return point
    syndrome_decoder.check_size(point.noisy)
    # The decoder cannot go block by block, and asking for a recovery rules streaming out.
    is_streamed = isinstance(point.route, StreamedRoute)
    return router.point(point.noisy.channel, with_recovery=is_streamed)


def _for_the_worst_case(router: Router, point: Point) -> Point:
    route = point.route
    codewords = router.code.logical_dim
    if codewords > MOST_CODEWORDS and not isinstance(route, ClosedRoute):
        raise TooLargeError(
            f"worst_case allows {MOST_CODEWORDS} codewords, or more under Pauli noise and erasure, "
            f"but the code has {codewords}."
        )
    if isinstance(route, StreamedRoute) and not route.keeps_codewords_apart:
        return router.point(point.noisy.channel, in_blocks=True)
    return point


def _for_scoring(
    router: Router, point: Point, settings: Settings, ms: Sequence[int | str], save: Sequence[str]
) -> Point:
    way = scoring.way_to_score(point.noisy, settings, ms or ["full"])
    if way is scoring.Way.AS_THE_OPTIMUM and "recovery" in save:
        raise InputError("under erasure this is the best recovery. Leave method out to save it.")
    if way is not scoring.Way.BY_BLOCKS or (
        isinstance(point.route, BatchedRoute) and point.gives_recoveries
    ):
        return point
    reason = "to score a recovery, every output level of the code's noise must be listed"
    with at(reason):
        general = router.point(point.noisy.channel, with_recovery=True, in_blocks=True)
        size = general.route.quick_size(general.route.typical_budget(settings.rtol))
        cost.require_host_bytes(cost.peak_bytes(size, settings.method))
    return general


def _with_a_recovery(
    router: Router, point: Point, settings: Settings, is_optimal: bool, most_bytes: float
) -> Point:
    recovery_bytes = point.route.recovery_bytes(is_optimal)
    fits = recovery_bytes <= most_bytes
    if point.gives_recoveries and fits:
        return point
    if not point.gives_recoveries:
        # That size counts every block. A general route may find that few of them are distinct.
        room = limits.memory_limit() if fits else most_bytes
        with suppress(TooLargeError):
            general = router.point(point.noisy.channel, with_recovery=True)
            size = general.route.quick_size(general.route.typical_budget(settings.rtol))
            if cost.peak_bytes(size, settings.method) <= room:
                return general
    reason = "far more memory to find" if fits else _the_limit_is(most_bytes)
    raise _too_large("recovery", recovery_bytes, reason)


def _the_limit_is(most_bytes: float) -> str:
    return f"the limit is {limits.format_bytes(most_bytes)}"


def routed(
    router: Router,
    channel: Channel,
    settings: Settings,
    ms: Sequence[int | str],
    save: Sequence[str],
) -> Point:
    """A code under a channel, on the fastest route that can give all that is asked.

    Args:
        router: that of the code.
        channel: the noise.
        settings: the method, the tolerance, and the further variables to report.
        ms: the values of M.
        save: which of "spectrum" and "recovery" are to come with the numbers.

    Raises:
        InputError: if the method or a report does not apply, or an array would be too large.
    """
    point = router.point(channel)
    if "pauli_rates" in settings.report and router.code.logical_dim != 2:
        raise InputError(
            f"pauli_rates are of one logical qubit, but the code has {router.code.logical_dim} "
            "words. Leave them out of report."
        )
    if "worst_case" in settings.report:
        point = _for_the_worst_case(router, point)
    if scoring.is_scored(channel, settings.method):
        point = _for_scoring(router, point, settings, ms, save)
        save = [kind for kind in save if kind != "recovery"]  # That is not the optimum's.
    elif settings.method == "syndrome":
        point = _for_the_syndrome_decoder(router, point, save)
    if not save:
        return point
    most_bytes = min(limits.ARRAY_BYTES, limits.memory_limit() / _SAVED_SHARE)
    if "spectrum" in save:
        spectrum_bytes = point.route.spectrum_bytes()
        if spectrum_bytes > most_bytes:
            raise _too_large("spectrum", spectrum_bytes, _the_limit_is(most_bytes))
    if "recovery" in save:
        is_optimal = settings.method != "transpose" and list(ms) == ["full"]
        point = _with_a_recovery(router, point, settings, is_optimal, most_bytes)
    return point
