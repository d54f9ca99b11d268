"""The public functions on one code and one channel.

They check and copy their inputs, choose a route, and run the point's task in this process.
"""

import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sweep_engine.api.scoring import with_what_is_scored
from sweep_engine.channels import Channel, as_channel
from sweep_engine.codes import Code, as_code
from sweep_engine.devices import gpu
from sweep_engine.devices.choice import gpu_from, is_worth_compiling
from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Device
from sweep_engine.errors import at, describe
from sweep_engine.parameters import Choice
from sweep_engine.routes.base import BatchedRoute, Point
from sweep_engine.routes.selection import Router, shared_router
from sweep_engine.solver import cost
from sweep_engine.solver.bracket import CaseResults
from sweep_engine.solver.doubts import doubts
from sweep_engine.solver.logical import logical_channel
from sweep_engine.solver.recovery import BlockRecovery, RecoverySource
from sweep_engine.solver.result import Result
from sweep_engine.solver.route_choice import routed
from sweep_engine.solver.scoring.points import is_scored
from sweep_engine.solver.settings import COMPONENTS, METHOD, RTOL, Settings
from sweep_engine.solver.spectrum import expanded
from sweep_engine.tasks.base import Question
from sweep_engine.tasks.driver import finish_points
from sweep_engine.tasks.kinds import parse_report

DEVICE = Choice("where to compute", ("auto", "cpu", "gpu"))
_LATE_RTOL = 1e-8
"""A recovery that is computed later, on another route, must reach the infidelity reported."""


def by_either_name(codewords: Any, kraus: Any, code: Any, channel: Any) -> tuple[Any, Any]:
    """Return the code and the channel of a call, each of which has two names."""
    for names, values in (
        ("codewords or code", (codewords, code)),
        ("kraus or channel", (kraus, channel)),
    ):
        given_count = sum(value is not None for value in values)
        if given_count != 1:
            raise TypeError(f"give {'only one of' if given_count else 'the argument'} {names}")
    return code if codewords is None else codewords, channel if kraus is None else kraus


def _point_and_notes(
    code: Code, channel: Channel, settings: Settings, m: int | str = "full"
) -> tuple[Point, tuple[str, ...]]:
    """Choose the route, and warn of anything doubtful. The notes add all that was assumed."""
    point = routed(shared_router(code), channel, settings, [m], ())
    noisy = point.noisy
    doubtful = [*code.notes, *channel.notes, *noisy.notes]
    doubtful += [channel.units_doubt] if channel.units_doubt else []
    # Under a bosonic channel, 2^n levels may be one mode or n qubits. Here that guess is worth a
    # warning, and elsewhere it is plain.
    is_ambiguous = channel.acts_on == "modes" and code.physical_dim.bit_count() == 1
    for text in [*doubtful, *noisy.assumed] if is_ambiguous else doubtful:
        warnings.warn(text, stacklevel=3)
    return point, (*doubtful, *code.assumed, *channel.assumed, *noisy.assumed)


def combine(codewords: Any, kraus: Any, dims: Any = None) -> Point:
    """A code under a channel, from any of the forms that `solve` takes."""
    point, _ = _point_and_notes(as_code(codewords, dims), as_channel(kraus), Settings())
    return point


def _solve_one_case(
    point: Point, settings: Settings, device: Device, m: int | str, save: tuple[str, ...]
) -> CaseResults:
    with at(""), device.active():
        (results,) = finish_points([point], Question(settings, [m], save), device)
    return results


def numbers_of_point(
    code: Code, channel: Channel, settings: Settings, m: int | str
) -> dict[str, float]:
    """Solve a job's code and channel on the CPU, and return the variables. It warns of nothing."""
    point = routed(shared_router(as_code(code)), channel, settings, [m], ())
    results = _solve_one_case(point, settings, CPU, m, ())
    return {name: values.item() for name, values in results.numbers.items()}


@dataclass(frozen=True, eq=False)
class _Arrays:
    """What a `Result` needs to find its large arrays, should they be asked for.

    Attributes:
        code, channel, settings, m: what was solved.
        spectrum: the distinct eigenvalues of ρ, and how often each occurs.
        solved_blocks: the recovery as the solver left it, or None if the route gives none.
    """

    code: Code
    channel: Channel
    settings: Settings
    m: int | str
    spectrum: tuple[np.ndarray, np.ndarray]
    solved_blocks: RecoverySource | None

    def recovery(self) -> BlockRecovery:
        if self.solved_blocks:
            return self.solved_blocks.recovery()
        settings = Settings(self.settings.method, min(self.settings.rtol, _LATE_RTOL))
        point = routed(Router(self.code), self.channel, settings, [self.m], ["recovery"])
        return _solve_one_case(point, settings, CPU, self.m, ("recovery",)).recoveries[0].recovery()

    def logical_channel(self, recovery: Callable[[], BlockRecovery]) -> np.ndarray:
        # A closed form is known only for the optimal and the Petz recovery, on all components.
        is_optimal = self.settings.method != "transpose" if self.m == "full" else None
        if is_scored(self.channel, self.settings.method):
            is_optimal = None
        return logical_channel(Router(self.code).point(self.channel), recovery, is_optimal)


def _gpu_if_worthwhile(point: Point, settings: Settings) -> Device:
    budget = point.route.typical_budget(settings.rtol)
    cost.require_host_bytes(cost.PROCESS_BYTES + point.route.quick_size(budget).host_bytes)
    size = point.route.size(budget)
    blocks = sum(shape[0] for shape in size.shapes) if size.streamed else 1
    step_flops = cost.step_flops(size) / blocks  # A streamed point is judged by one of its blocks.
    if step_flops >= gpu_from():
        with suppress(gpu.NoGpuError):
            gpu.visible()  # This settles where the compiled kernels are kept.
            if is_worth_compiling(cost.seconds(size, settings.method)):
                return gpu.Gpu()
    return CPU


def _named_device(device: str | Device) -> Device | None:
    """None stands for "auto", which is settled once the point's size is known."""
    if isinstance(device, Device):
        return device
    name = DEVICE.parse("device", device)
    if name == "auto":
        return None
    return gpu.Gpu() if name == "gpu" else CPU


def _solve_on_the_best_device(
    point: Point, settings: Settings, m: int | str, save: tuple[str, ...]
) -> CaseResults:
    device = _gpu_if_worthwhile(point, settings)
    if device is not CPU:
        try:
            return _solve_one_case(point, settings, device, m, save)
        except Exception as error:
            warnings.warn(f"{device.name} failed ({describe(error)}); using the CPU", stacklevel=3)
    return _solve_one_case(point, settings, CPU, m, save)


def solve(
    codewords: Any = None,
    kraus: Any = None,
    M: int | str = "full",
    method: str = "fixed_point",
    *,
    rtol: float = 1e-6,
    device: str | Device = "cpu",
    dims: Any = None,
    report: str | Sequence[str] = (),
    recovery: Any = None,
    designed_for: Any = None,
    code: Any = None,
    channel: Any = None,
) -> Result:
    """The best recovery of a code from a channel, and a certified bracket on its infidelity.

    F = Σ |Tr(R_r E_k V)|² / d_L² is maximised over all recoveries R.

    Args:
        codewords: V, as a (d_S, d_L) array, one of `sweep_engine.codes`, or whatever else
            `codes.as_code` takes, such as QuTiP kets or stim's Pauli strings.
        kraus: E, as a (d_E, d_out, d_S) array, one of `sweep_engine.channels`, or whatever else
            `channels.as_channel` takes. Operators on one subsystem act on each in turn.
        M: how many principal components of ρ to optimise on: a number, "auto" (the least with
            4√ε ≤ 0.01) or "full".
        method: "fixed_point", "adam_isometry", "adam_unitary", "transpose" or "petz" for the
            Petz recovery, "syndrome" to measure the generators and apply the best Pauli
            operator, or "minimum_weight" to apply one of the least weight.
        rtol: the certified gap to reach, relative to the infidelity.
        device: "cpu", "gpu", or "auto" for a GPU if there is one and the point is large enough.
            If the GPU that "auto" took fails, the CPU takes over, with a warning.
        dims: the sizes of the subsystems of an array of codewords. By default the channel
            settles them.
        report: any of "coherent_information", "pauli_rates" and "worst_case", for further fields
            of the result.
        recovery: your own, to be scored beside the best. It is Kraus operators (r, d_L, d_out), a
            channel back into the physical space, a file with either, or a function that gives one.
        designed_for: other values of the channel's parameters, such as `{"gamma": 0.05}`, or
            another channel. The method's recovery is made for that, and scored under `kraus`.
        code, channel: other names for `codewords` and `kraus`, as `run_sweep` has them.

    Returns:
        The bracket from `infidelity_floor` to `infidelity`, the recovery, and further variables.

    >>> from sweep_engine import channels, codes
    >>> result = solve(codes.leung(), channels.amplitude_damping(0.1))
    >>> round(result.infidelity, 7), result.recovery.shape[1:]
    (0.0124833, (2, 16))
    """
    started = time.perf_counter()
    codewords, kraus = by_either_name(codewords, kraus, code, channel)
    m = COMPONENTS.parse("M", M)
    settings = Settings(
        METHOD.parse("method", method), RTOL.parse("rtol", rtol), parse_report(report)
    )
    named_device = _named_device(device)
    with at(""):
        code = as_code(codewords, dims)
        channel = with_what_is_scored(as_channel(kraus), recovery, designed_for)
        point, notes = _point_and_notes(code, channel, settings, m)
    recovery_is_free = isinstance(point.route, BatchedRoute) and point.gives_recoveries
    save = ("spectrum", "recovery") if recovery_is_free else ("spectrum",)
    if named_device is None:
        results = _solve_on_the_best_device(point, settings, m, save)
    else:
        results = _solve_one_case(point, settings, named_device, m, save)
    for mask, doubt in doubts(results.numbers, settings.method, settings.rtol, isinstance(m, int)):
        if mask.any():
            notes += (doubt,)
            warnings.warn(doubt, stacklevel=2)
    numbers = {name: values.item() for name, values in results.numbers.items()}
    del numbers["average_infidelity"]  # A `Result` works that out.
    for name in ("m_used", "iterations", "status"):
        numbers[name] = int(numbers[name])
    field_names = {field.name for field in fields(Result)}
    solved_blocks = results.recoveries[0] if results.recoveries else None
    return Result(
        **{name: value for name, value in numbers.items() if name in field_names},
        seconds=time.perf_counter() - started,
        logical_dim=code.logical_dim,
        notes=notes,
        arrays=_Arrays(code, point.noisy.channel, settings, m, results.spectra[0], solved_blocks),
        further={name: value for name, value in numbers.items() if name not in field_names},
    )


def spectrum(
    codewords: Any = None,
    kraus: Any = None,
    *,
    dims: Sequence[int] | None = None,
    code: Any = None,
    channel: Any = None,
) -> np.ndarray:
    """The non-zero eigenvalues of ρ, largest first. Nothing is optimised.

    ρ[(k, i), (l, j)] = ⟨j|E_l†E_k|i⟩ / d_L has the spectrum of the channel's output for the
    maximally mixed code state. The arguments are those of `solve`.

    >>> from sweep_engine import channels, codes
    >>> spectrum(codes.unencoded(), channels.amplitude_damping(0.2)).round(6)
    array([0.6, 0.4])
    """
    point = combine(*by_either_name(codewords, kraus, code, channel), dims)
    results = _solve_one_case(point, Settings("transpose"), CPU, "full", ("spectrum",))
    return expanded(*results.spectra[0])


def coherent_information(
    codewords: Any = None,
    kraus: Any = None,
    *,
    rtol: float = 1e-6,
    dims: Sequence[int] | None = None,
    code: Any = None,
    channel: Any = None,
) -> float:
    """S(output) − S(environment) in bits, for the maximally mixed logical state.

    It is log₂ d_L where the noise can be undone, and needs no recovery. The arguments are those of
    `solve`.

    >>> from sweep_engine import channels, codes
    >>> round(coherent_information(codes.unencoded(), channels.erasure(0.25)), 9)  # 1 − 2p
    0.5
    """
    settings = Settings("transpose", RTOL.parse("rtol", rtol), ("coherent_information",))
    point = combine(*by_either_name(codewords, kraus, code, channel), dims)
    results = _solve_one_case(point, settings, CPU, "full", ())
    return float(results.numbers["coherent_information"].item())


def kraus_weights(
    codewords: Any = None,
    kraus: Any = None,
    *,
    dims: Sequence[int] | None = None,
    code: Any = None,
    channel: Any = None,
) -> np.ndarray:
    """p_k = Tr(E_k†E_k P)/d_L: how likely each Kraus operator is on the code space.

    With several subsystems, k counts their operators with the first subsystem most significant.
    The arguments are those of `solve`.

    >>> from sweep_engine import channels, codes
    >>> kraus_weights(codes.unencoded(), channels.amplitude_damping(0.2)).round(6)
    array([0.9, 0.1])
    """
    noisy = combine(*by_either_name(codewords, kraus, code, channel), dims).noisy
    point = shared_router(noisy.code).point(noisy.channel, with_recovery=True)
    return point.route.kraus_weights(point) / noisy.code.logical_dim
