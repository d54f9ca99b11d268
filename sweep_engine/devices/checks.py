"""Every routine that the solver asks of a device, in every precision, against NumPy."""

from collections.abc import Callable, Iterator

import numpy as np

from sweep_engine.devices.device import Device
from sweep_engine.errors import describe

TYPES = ("float64", "complex128", "float32", "complex64")
STACKS = {"many small": (40, 12, 8), "many middling": (6, 90, 48), "one large": (1, 300, 200)}
"""A GPU takes another routine for each."""
Check = Callable[[Device, np.ndarray], float]
"""The error of a routine on a stack of tall matrices of norm 1."""


def _off(found: np.ndarray, expected: np.ndarray) -> float:
    return float(np.nan_to_num(np.abs(found - expected).max(), nan=np.inf))


def _gram(stack: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):  # a wrong result may hold anything
        return np.asarray(stack.conj().mT @ stack)


def _graded(stack: np.ndarray) -> np.ndarray:
    """With singular values down to rounding error, as the factor of ρ has."""
    left, _, right = np.linalg.svd(stack, full_matrices=False)
    return np.asarray(left * np.logspace(0, -20, stack.shape[2]) @ right, stack.dtype)


def _products(device: Device, stack: np.ndarray) -> float:
    there = device.put(stack)
    return _off(device.get(device.adjoint(there) @ there), _gram(stack))


def _entries(device: Device, stack: np.ndarray) -> float:
    xp, index = device.xp, np.arange(stack.shape[1])[::-2].copy()
    taken = device.take(device.put(stack), index, axis=1)
    found = xp.cos(xp.sqrt(device.squares(taken, -2))) * xp.exp(-xp.max(xp.abs(taken), axis=1))
    expected = np.cos(np.linalg.norm(stack[:, index], axis=1))
    return _off(device.get(found), expected * np.exp(-np.abs(stack[:, index]).max(axis=1)))


def _svd(device: Device, stack: np.ndarray) -> float:
    stack = _graded(stack)
    left, values, right = map(device.get, device.svd(device.put(stack)))
    rebuilt = _off(left * values[:, None] @ right, stack)
    return max(rebuilt, *(_off(_gram(x), np.eye(stack.shape[2])) for x in (left, right)))


def _qr(device: Device, stack: np.ndarray) -> float:
    there = device.put(stack := _graded(stack))
    (q, r), alone = map(device.get, device.qr(there)), device.get(device.triangular_factor(there))
    orthogonal = _off(_gram(q), np.eye(stack.shape[2]))
    return max(orthogonal, _off(q @ r, stack), _off(_gram(alone), _gram(stack)))


def _eigenvalues(device: Device, stack: np.ndarray) -> float:
    gram = _gram(stack)
    return _off(device.get(device.eigenvalues(device.put(gram))), np.linalg.eigvalsh(gram))


def _eigenvectors(device: Device, stack: np.ndarray) -> float:
    vectors = device.get(device.eigenvectors(device.put(gram := _gram(stack))))
    return _off(gram @ vectors, vectors * np.linalg.eigvalsh(gram)[:, None])


def _cholesky(device: Device, stack: np.ndarray) -> float:
    found = device.get(device.divide_by_root(device.put(stack), device.put(_gram(stack))))
    return _off(_gram(found), np.eye(stack.shape[2]))


def _failing_cholesky(device: Device, stack: np.ndarray) -> float:
    """One matrix that is not positive definite must spoil its own result, and no other."""
    gram = _gram(stack)
    gram[0, -1, -1] = -1
    found = device.get(device.divide_by_root(device.put(stack), device.put(gram)))
    errors = [_off(_gram(each), np.eye(stack.shape[2])) for each in found]
    return max(errors[1:], default=0.0) if errors[0] > 0.1 else np.inf


def _root(device: Device, stack: np.ndarray) -> float:
    """Of a Gram matrix that is singular, from a mask made of bits."""
    xp, (_, rows, columns) = device.xp, stack.shape
    left, right = np.arange(rows, dtype=np.int32)[:, None], np.arange(columns, dtype=np.int32)
    present = xp.equal(xp.bitwise_and(device.put(left), device.put(right)), 0)
    gram = device.gram(xp.broadcast_to(present, stack.shape), device.put(stack))
    root = device.get(device.root(gram, 1e-13)[0])
    return _off(_gram(root.conj().mT), _gram((stack * (left & right == 0)).conj().mT))


def _solve(device: Device, stack: np.ndarray) -> float:
    matrices = _gram(stack) + np.eye(stack.shape[2], dtype=stack.dtype)
    found = device.get(device.xp.linalg.solve(device.put(matrices), device.put(stack.mT)))
    return _off(matrices @ found, stack.mT)


_CHECKS: dict[str, tuple[Check, int]] = {
    "products": (_products, 4),
    "take, sums, functions": (_entries, 4),
    "svd": (_svd, 2),
    "qr": (_qr, 2),
    "eigenvalues": (_eigenvalues, 2),
    "eigenvectors": (_eigenvectors, 4),
    "cholesky": (_cholesky, 4),
    "failing cholesky": (_failing_cholesky, 4),
    "masks, root": (_root, 2),
    "solve": (_solve, 2),
}
"""With how many of the `TYPES` the solver uses each in."""


def check_routines(device: Device) -> Iterator[tuple[list[str], bool]]:
    """For each routine and stack, a row with the error in each type; and whether all are small."""
    rng = np.random.default_rng(0)
    for name, (check, types) in _CHECKS.items():
        for label, shape in STACKS.items():
            row, right, remark = [name, label], True, ""
            for kind in map(np.dtype, TYPES[:types]):
                stack = rng.normal(size=shape) + (
                    1j * rng.normal(size=shape) if kind.kind == "c" else 0
                )
                stack = (stack / np.linalg.norm(stack, 2, axis=(1, 2), keepdims=True)).astype(kind)
                try:
                    with device.active():
                        error = check(device, stack)
                    small = error < 2000 * np.finfo(kind).eps
                    row.append(f"{error:.0e}" + ("" if small else " WRONG"))
                except Exception as problem:
                    small, remark = False, describe(problem)[:200]
                    row.append("FAILED")
                right = right and bool(small)
            yield [*row, *"-" * (len(TYPES) - types), remark], right
