"""The routes, and which one a point takes."""

import dataclasses
from collections.abc import Hashable

from sweep_engine.blocks.cosets import Cosets
from sweep_engine.blocks.erasures import Erasures
from sweep_engine.blocks.monomials import Monomials
from sweep_engine.blocks.noisy import NoisyCode
from sweep_engine.blocks.route import Point, Route
from sweep_engine.blocks.spins import Spins
from sweep_engine.blocks.staged import Staged
from sweep_engine.blocks.syndromes import Syndromes
from sweep_engine.blocks.whole import Whole
from sweep_engine.channels.channel import Channel
from sweep_engine.codes import Code

ROUTES: tuple[type[Route], ...] = (Syndromes, Erasures, Spins, Cosets, Whole, Monomials, Staged)
"""The first that applies is taken. The last always does."""
_REMEMBERED = 4


class Router:
    """Finds the routes of one code, and remembers the latest ones with their structure."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self._kinds = [kind for kind in ROUTES if kind.suits(code)]
        self._routes: dict[Hashable, Route] = {}

    def point(self, channel: Channel, with_recovery: bool = False) -> Point:
        noisy = NoisyCode(self.code, channel)
        for kind in self._kinds:
            if (kind.gives_recoveries or not with_recovery) and (found := kind.match(noisy)):
                form, numbers = found
                key = kind, noisy.dims, noisy.alike, form
                self._routes[key] = route = self._routes.pop(key, None) or kind(noisy, form)
                if len(self._routes) > _REMEMBERED:
                    self._routes.pop(list(self._routes)[0], None)  # noqa: RUF015 (other threads)
                return Point(noisy, route, numbers)
        raise AssertionError("the last route applies to everything")


_SMALL_CODE = 2**13
_routers: dict[Hashable, Router] = {}


def shared_router(code: Code) -> Router:
    """For loops over `solve`: the last few small codes keep their structure between calls."""
    if code.physical_dim * code.logical_dim > _SMALL_CODE or code.dicke is not None:
        return Router(code)
    if code.gauge_dim > 1:
        return Router(code)
    words, group = code.words, code.group
    paulis = group and (*group.generators, *group.logical_x, *group.logical_z)
    key = words.tobytes(), words.shape, code.dims, code.bosonic, code.tail, paulis
    router = _routers.pop(key, None) or Router(dataclasses.replace(code, words=words.copy()))
    _routers[key] = router
    for old in list(_routers)[:-_REMEMBERED]:
        _routers.pop(old, None)
    return router


def forget() -> None:
    """Drop what `shared_router` keeps."""
    _routers.clear()
