"""Fewer Kraus operators for the same channel: mixing them by a unitary changes nothing."""

from collections.abc import Iterator

import numpy as np


def _components(rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows and the columns of each connected component of the non-zero pattern."""
    pattern = rows != 0
    waiting = pattern.any(axis=1)
    while waiting.any():
        frontier = np.array([np.argmax(waiting)])
        members, columns = [], np.zeros(rows.shape[1], bool)
        while len(frontier):
            waiting[frontier] = False
            members.append(frontier)
            reached = np.flatnonzero(pattern[frontier].any(axis=0) & ~columns)
            columns[reached] = True
            rest = np.flatnonzero(waiting)
            frontier = rest[pattern[rest].take(reached, axis=1).any(axis=1)]
        yield np.sort(np.concatenate(members)), np.flatnonzero(columns)


def lightest(weights: np.ndarray, budget: float) -> np.ndarray:
    """A mask of the smallest weights that together stay within `budget`."""
    order = np.argsort(weights, axis=None)
    mask = np.zeros(weights.size, bool)
    mask[order[np.cumsum(weights.ravel()[order]) <= budget]] = True
    return mask.reshape(weights.shape)


def compress(rows: np.ndarray, budget: float = 0.0) -> tuple[np.ndarray, float]:
    """Rows with the same Gram matrix, and no more of them than columns; and the weight dropped.

    Rows are mixed only within a component, so the problem still splits. With a `budget` they are
    also turned to their principal axes, and the lightest are dropped. Every step is a unitary
    applied to the rows themselves, so light directions keep their relative accuracy.
    """
    parts = []
    for members, columns in _components(rows):
        part = rows[members].take(columns, axis=1)
        if len(members) > len(columns):
            part = np.linalg.qr(part, mode="r")
        if budget and len(part) > 1:
            part = np.linalg.eigh(part @ part.conj().T)[1][:, ::-1].conj().T @ part
        parts.append((part, columns))
    weights = np.concatenate([np.linalg.norm(part, axis=1) ** 2 for part, _ in parts])
    dropped = lightest(weights, budget)
    result = np.zeros((np.count_nonzero(~dropped), rows.shape[1]), rows.dtype)
    read = written = 0
    for part, columns in parts:
        kept = part[~dropped[read : read + len(part)]]
        result[written : written + len(kept), columns] = kept
        read, written = read + len(part), written + len(kept)
    return result, float(weights[dropped].sum())
