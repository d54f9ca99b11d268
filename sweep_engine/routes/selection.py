"""The list of routes, and the choice of one for each point.

The engine and the public functions make a `Router` for a code, and give it one channel after
another. It returns `Point`s, which go to the solver. Points with the same structure key get the
same instance of their route, so the structure of their blocks is found only once.

A new route is registered by adding its class to `ROUTES`. `base.py` says how to write one.
"""

from dataclasses import replace
from functools import cached_property, partial

from sweep_engine.channels.channel import Channel
from sweep_engine.codes import Code
from sweep_engine.identity import content_digest
from sweep_engine.recent import Recent
from sweep_engine.routes.base import BatchedRoute, Point, Route
from sweep_engine.routes.concatenation import Reducible, as_concatenation, effective_channel
from sweep_engine.routes.cosets.route import Cosets
from sweep_engine.routes.diagonals.route import Diagonals
from sweep_engine.routes.erasures import Erasures
from sweep_engine.routes.monomials import Monomials
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.products import Products
from sweep_engine.routes.spins.route import Spins
from sweep_engine.routes.staged.route import Staged
from sweep_engine.routes.syndromes import Syndromes
from sweep_engine.routes.turning import Turn, turned_code
from sweep_engine.routes.whole import Whole
from sweep_engine.summaries import code_contents

ROUTES: tuple[type[Route], ...] = (
    Syndromes,
    Erasures,
    Spins,
    Cosets,
    Diagonals,
    Products,
    Whole,
    Monomials,
    Staged,
)
"""A point takes the first of these that applies to it.

The last three are the general routes, which need nothing of a code but its codewords. The very
last applies to everything.
"""
_REMEMBERED = 4
"""How many routes a router keeps, and how many routers are shared. Each holds index tables."""
_MOST_SHARED_AMPLITUDES = 2**13
"""A code with more amplitudes gets no shared router, lest large tables outlive the call."""


class Router:
    """Chooses the routes for one code, and remembers the latest ones with their structure.

    Attributes:
        code: The code whose points it routes.
    """

    def __init__(self, code: Code) -> None:
        self.code = code
        self._routes: Recent[Route] = Recent(_REMEMBERED)

    @cached_property
    def _route_classes(self) -> list[type[Route]]:
        return [route_class for route_class in ROUTES if route_class.suits(self.code)]

    @cached_property
    def _outer(self) -> "tuple[Reducible, Router] | None":
        """The code as a concatenation, and the router of its outer code."""
        reducible = as_concatenation(self.code)
        return (reducible, Router(reducible.concatenation.outer)) if reducible else None

    def _reduced_point(self, noisy: NoisyCode, *, in_blocks: bool) -> Point | None:
        """Put a concatenated code on the route of its outer code, if the noise allows that."""
        if not self._outer:
            return None
        reducible, outer_router = self._outer
        channel = effective_channel(reducible.concatenation, noisy)
        if channel is None:
            return None
        errors = noisy.input_errors
        noisy.input_errors = errors._replace(distance=errors.distance + reducible.distance)
        of_outer = outer_router.point(channel, in_blocks=in_blocks)
        return replace(of_outer, noisy=noisy, reduced=of_outer.reduced or of_outer.noisy)

    @cached_property
    def _turned(self) -> tuple[Code, Turn] | None:
        return turned_code(self.code)

    def point(
        self, channel: Channel, with_recovery: bool = False, in_blocks: bool = False
    ) -> Point:
        """Put the code under a channel, and choose the first route that applies.

        Args:
            channel: The channel, at one noise value.
            with_recovery: Whether to pass over routes that cannot write out the recovery.
            in_blocks: Whether to pass over all but the batched routes.

        Returns:
            The point, with its route. None of its blocks has been built yet.

        Raises:
            InputError: If the channel does not fit the code, or does not preserve trace on it.
        """
        noisy = NoisyCode(self.code, channel)
        if not with_recovery and (reduced := self._reduced_point(noisy, in_blocks=in_blocks)):
            return reduced
        turned_noisy = None
        for route_class in self._route_classes:
            if with_recovery and not route_class.gives_recoveries:
                continue
            if in_blocks and not issubclass(route_class, BatchedRoute):
                continue
            given = noisy
            turn = None
            if route_class.takes_turned_codewords and self._turned:
                code, turn = self._turned
                given = turned_noisy = turned_noisy or NoisyCode(code, channel)
            match = route_class.match(given)
            if match is None:
                continue
            structure_key, noise = match
            cache_key = (route_class, noisy.dims, noisy.alike, structure_key)
            route = self._routes.get(cache_key, partial(route_class, given, structure_key))
            return Point(noisy, route, noise, turn)
        raise AssertionError("the last route applies to everything")


_shared_routers: Recent[Router] = Recent(_REMEMBERED)


def shared_router(code: Code) -> Router:
    """Give a router that earlier calls with an equal code may already have used.

    This makes a user's loop over `solve` fast: the last few small codes keep the structure of their
    blocks between calls. Any other code gets a new router.

    Args:
        code: A copy made by `as_code`. The router keeps it, so nobody may edit it afterwards.
    """
    is_large = code.physical_dim * code.logical_dim > _MOST_SHARED_AMPLITUDES
    if is_large or code.dicke is not None or code.gauge_dim > 1:
        return Router(code)
    fingerprint = content_digest(code_contents(code))
    return _shared_routers.get(fingerprint, lambda: Router(code))


def forget() -> None:
    """Drop the routers that `shared_router` keeps, as is needed after `ROUTES` has changed."""
    _shared_routers.clear()
