"""Scored recoveries, the worst case and concatenation, beside a plain solve or another method."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import reach
from benchmarks.measure import Row, best_of, duration
from benchmarks.one_point import PointSpec
from sweep_engine import channels, codes, run_sweep, solve
from sweep_engine.solver.scoring import designs

_GAMMAS = np.linspace(0.005, 0.3, 200)
_LONG_AXIS = np.linspace(0.005, 0.3, 2000)
"""With so many values, the start of a sweep does not flatter a ratio."""
_GRIDS: dict[str, Callable[[], codes.Code]] = {
    "unencoded": codes.unencoded,
    "leung": codes.leung,
    "steane": codes.steane,
    "binomial(1, 1)": partial(codes.binomial, 1, 1),
    "binomial(2, 2)": partial(codes.binomial, 2, 2),
    "cat(2)": partial(codes.cat, 2),
}
_TWO_GKP_MODES = PointSpec(
    ("concatenated", {"outer": codes.repetition(2), "inner": codes.gkp(n_mean=6)}),
    ("thermal_loss", {"eta": 0.95, "n_th": 0.1}),
)


def _sweep_seconds(
    code: codes.Code, gammas: np.ndarray, device: str, **keys: Any
) -> tuple[float, Any]:
    def sweep() -> Any:
        designs.forget()
        return run_sweep(code, "loss", gamma=gammas, device=device, **keys)

    return best_of(sweep)


def _in_plain_solves(problem: str, measure: str, ratio: float, target: float) -> Row:
    return Row(problem, measure, f"{ratio:.2f} plain solves", f"{target:g}", ratio <= target)


def _along_the_axis(device: str) -> Iterator[Row]:
    for name, build in _GRIDS.items():
        code = build()
        recovery = solve(code, channels.loss(gamma=0.1)).recovery
        plain, _ = _sweep_seconds(code, _LONG_AXIS, device)
        for measure, keys, target in (
            ("a given recovery", {"recovery": recovery}, 2.5),
            ("designed_for", {"designed_for": {"gamma": 0.1}}, 2.5),
            ("the worst case", {"report": "worst_case"}, 15),
        ):
            seconds, data = _sweep_seconds(code, _LONG_AXIS, device, **keys)
            assert (data.status == 1).all()
            yield _in_plain_solves(f"{name}, 2,000 losses", measure, seconds / plain, target)


def _single_points(device: str) -> Iterator[Row]:
    """Here the design serves one point alone."""
    for name, code in (("shor", codes.shor()), ("gkp(0.3)", codes.gkp(0.3))):
        point = partial(solve, code, channels.loss(gamma=0.1), device=device)
        recovery = solve(code, channels.loss(gamma=0.12)).recovery

        def mismatched(point: Any = point) -> Any:
            designs.forget()
            return point(designed_for={"gamma": 0.12})

        plain, _ = best_of(point)
        for measure, work in (
            ("a given recovery", partial(point, recovery=recovery)),
            ("designed_for", mismatched),
        ):
            yield _in_plain_solves(f"{name}, one point", measure, best_of(work)[0] / plain, 2.5)


def _semidefinite_worst_cases(stacks: list[np.ndarray], solver: str, **options: Any) -> np.ndarray:
    """One real program over the input state and the dual matrix. It is compiled only once.

    Args:
        stacks: for each noise value, the noisy codewords A[k, s, i].
        solver, options: for CVXPY.
    """
    import cvxpy

    count, size, dim = stacks[0].shape
    noisy = cvxpy.Parameter((count * size, dim))
    state = cvxpy.Variable((dim, dim), PSD=True)
    dual = cvxpy.Variable((size, size), symmetric=True)
    columns = cvxpy.reshape(noisy @ state, (count, size * dim), "C").T
    schur = cvxpy.bmat([[cvxpy.kron(dual, np.eye(dim)), columns], [columns.T, np.eye(count)]])
    rules = [schur >> 0, cvxpy.trace(state) == 1]
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.trace(dual)), rules)
    infidelities = []
    for stack in stacks:
        noisy.value = stack.reshape(-1, dim)
        infidelities.append(1 - problem.solve(solver, warm_start=True, **options))
    return np.array(infidelities)


def _against_cvxpy(device: str) -> Iterator[Row]:
    code = codes.binomial(2, 2)
    ours, data = _sweep_seconds(code, _GAMMAS, device, report="worst_case")
    certified = data.worst_infidelity.values.ravel()
    stacks = [channels.loss(gamma=g).kraus(code.physical_dim) @ code.words.real for g in _GAMMAS]
    for solver, options in (("CLARABEL", {}), ("SCS", {"eps": 1e-6})):
        seconds, found = best_of(partial(_semidefinite_worst_cases, stacks, solver, **options))
        error = np.median(np.abs(found / certified - 1))
        result = f"{seconds / ours:.0f} times our {duration(ours)}; median error {error:.0e}"
        problem = "binomial(2, 2), worst case at 200 losses"
        yield Row(problem, f"CVXPY with {solver}", result, "10 times", seconds >= 10 * ours)


def run(device: str) -> Iterator[Row]:
    with warnings.catch_warnings(action="ignore"):
        yield from _along_the_axis(device)
        yield from _single_points(device)
        yield from _against_cvxpy(device)
    yield from reach.measured({"two GKP modes of 6 photons": (_TWO_GKP_MODES, 6)}, device)
