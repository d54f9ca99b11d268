"""Time one `solve`, with its code and channel, in whichever release is on the path."""

import json
import sys
from typing import Any, NamedTuple

from benchmarks.measure import best_of, peak_bytes
from sweep_engine import channels, codes, solve

Spec = tuple[str, dict[str, Any]]
"""A kind of code or channel, and its parameters."""
_SECONDS_OF_REPEATS = 1.0


class PointSpec(NamedTuple):
    code: Spec
    channel: Spec
    rtol: float = 1e-6

    def build(self) -> tuple[codes.Code, channels.Channel]:
        code_kind, code_parameters = self.code
        channel_kind, channel_parameters = self.channel
        code = getattr(codes, code_kind)(**code_parameters)
        return code, getattr(channels, channel_kind)(**channel_parameters)


class Solved(NamedTuple):
    """The shortest time of some calls, the peak memory of the process, and the bracket."""

    seconds: float
    peak_bytes: int
    infidelity_floor: float
    infidelity: float


def _forget_routes() -> None:
    """Drop what `solve` remembers between calls. The last release kept it in another module."""
    selection = sys.modules.get("sweep_engine.routes.selection")
    (selection or sys.modules["sweep_engine.blocks.routes"]).forget()


def time_solve(point: PointSpec, device: str) -> Solved:
    """Call this in a new process, since it measures the peak memory of the process."""
    solve(codes.surface_9(), channels.amplitude_damping(0.1), device=device)  # Loads the libraries.

    def solve_afresh() -> Any:
        _forget_routes()
        return solve(*point.build(), rtol=point.rtol, device=device)

    seconds, result = best_of(solve_afresh, _SECONDS_OF_REPEATS)
    assert result.converged
    return Solved(seconds, peak_bytes(), result.infidelity_floor, result.infidelity)


if __name__ == "__main__":
    fields, device_name = json.loads(sys.argv[1])
    print(json.dumps(time_solve(PointSpec(*fields), device_name)))
