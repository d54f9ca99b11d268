"""A logical basis and phases in which found words can be read."""

import numpy as np


def _sparsest(words: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """The basis with the greatest Σ |amplitude|⁴, among the local maxima near a few guesses."""
    guesses = np.stack([np.cos(angle * charges + 0.3) for angle in (0.1, 0.9, 1.7, 2.5, np.pi)])
    bases = words @ np.linalg.eigh(words.conj().T @ (guesses[:, :, None] * words))[1]
    for _ in range(60):
        left, _, right = np.linalg.svd(words.conj().T @ (np.abs(bases) ** 2 * bases))
        bases = words @ (left @ right)
    return np.asarray(bases[np.argmax((np.abs(bases) ** 4).sum(axis=(1, 2)).round(9))])


def _phased(words: np.ndarray) -> np.ndarray:
    """Each as real as it can be, with its largest amplitude positive."""
    words = words * np.exp(-0.5j * np.angle((words**2).sum(axis=0)))
    largest = words[np.abs(words).round(7).argmax(axis=0), np.arange(words.shape[1])]
    return np.asarray(words * np.where(largest.real < 0, -1, 1))


def readable(words: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """The same code space, with its words in the order of their first large amplitudes."""
    words = _sparsest(words, charges)
    firsts = (np.abs(words) > 0.2 * np.abs(words).max(axis=0)).argmax(axis=0)
    return _phased(words[:, np.argsort(firsts, kind="stable")])


def rotated(words: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """By the exp(iθn) that makes them most real. That is another code, unless the noise agrees."""
    centre = 0.0
    for width in np.pi * 0.02 ** np.arange(4):
        angles = centre + np.linspace(-width, width, 721) / 2
        reality = np.abs(np.exp(2j * angles[:, None] * charges) @ words**2).sum(axis=1)
        centre = angles[np.argmax(reality.round(13))]
    return _phased(words * np.exp(1j * centre * charges)[:, None])


def aligned(words: np.ndarray) -> np.ndarray:
    """Of a spin, by the rotation that gathers their weight on the fewest states. That is a beam
    splitter on two modes, or one unitary on every qubit; and again the noise must agree."""
    m = np.arange(len(words))
    steps = np.sqrt(m[1:] * m[:0:-1]) / 2
    spins, axes = np.linalg.eigh(np.diag(steps, -1))
    centre, reach = np.array([np.pi / 4, np.pi]), np.array([np.pi / 4, np.pi])
    for count in (61, *[9] * 8):
        tilts, turns = (
            np.linspace(x - r, x + r, count) for x, r in zip(centre, reach, strict=True)
        )
        turned = (np.exp(1j * turns[:, None, None] * m) * words.T) @ axes
        tried = (np.exp(1j * tilts[:, None, None, None] * spins) * turned).reshape(
            -1, len(m)
        ) @ axes.T
        tried = tried.reshape(count, count, -1, len(m))
        gathered = ((np.abs(tried) ** 2).sum(axis=2) ** 2).sum(axis=2)
        i, j = np.unravel_index(np.argmax(gathered), gathered.shape)
        centre, reach = np.array([tilts[i], turns[j]]), 2 * reach / (count - 1)
    return np.asarray(tried[i, j].T)
