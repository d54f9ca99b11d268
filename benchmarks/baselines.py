"""Other ways to the optimum. Each starts from the noisy codewords A[k, s, i] = ⟨s|E_k|word i⟩,
and returns its infidelity and whether it finished within the time cap."""

import time
import warnings
from typing import Any

import numpy as np


def _cost_matrix(noisy: np.ndarray) -> np.ndarray:
    vectors = noisy.reshape(len(noisy), -1)
    return np.asarray(vectors.T @ vectors.conj())


def dense_iteration(noisy: np.ndarray, gap: float, cap: float) -> tuple[float, bool]:
    """X ← CXC on the whole Choi matrix, rescaled to preserve trace (Reimpell and Werner).

    It computes in real numbers where the problem is real. Every 10 steps it gets the same
    certificate as ours, which is tighter than the usual one.
    """
    deadline, (_, size, dim) = time.perf_counter() + cap, noisy.shape
    cost = _cost_matrix(noisy)
    choi = np.eye(size * dim, dtype=cost.dtype) / dim

    def reduced(matrix: np.ndarray) -> np.ndarray:
        return np.asarray(np.trace(matrix.reshape(size, dim, size, dim), axis1=1, axis2=3))

    def on_the_left(small: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        return np.asarray(small @ matrix.reshape(size, -1)).reshape(matrix.shape)

    while True:
        for _ in range(10):
            choi = cost @ choi @ cost
            values, vectors = np.linalg.eigh(reduced(choi))
            kept = values > 1e-17 * values[-1]  # unguarded, this gives NaN
            scale = (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].conj().T
            choi = on_the_left(scale, on_the_left(scale, choi).conj().T)
        dual = reduced(cost @ choi)
        dual = (dual + dual.conj().T) / 2
        excess = np.linalg.eigvalsh(cost - np.kron(dual, np.eye(dim)))
        done = excess[excess > 0].sum() / dim <= gap
        if done or time.perf_counter() > deadline:
            return 1 - float(np.trace(dual).real) / dim**2, bool(done)


def semidefinite(noisy: np.ndarray, gap: float, cap: float) -> tuple[float, bool]:
    """CVXPY with SCS at 1e-5, in real numbers where the problem is real. It ignores `gap`."""
    import cvxpy

    _, size, dim = noisy.shape
    cost = _cost_matrix(noisy) / dim**2
    if np.iscomplexobj(cost):
        choi = cvxpy.Variable(cost.shape, hermitian=True)
        value = cvxpy.real(cvxpy.sum(cvxpy.multiply(cost.conj(), choi)))
    else:
        choi = cvxpy.Variable(cost.shape, symmetric=True)
        value = cvxpy.sum(cvxpy.multiply(cost, choi))
    preserves_trace: Any = sum(choi[i::dim, i::dim] for i in range(dim)) == np.eye(size)
    problem = cvxpy.Problem(cvxpy.Maximize(value), [choi >> 0, preserves_trace])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve("SCS", eps=1e-5, time_limit_secs=cap)
    return 1 - float(problem.value), problem.status == "optimal"
