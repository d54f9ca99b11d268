"""The infidelity of one recovery, as a quadratic function of the logical input state σ.

A state is written σ = 1/d + Σ_a x_a G_a. The *directions* G_a are Hermitian, traceless and
orthonormal, and the x_a are the state's *coordinates*.

Take from each logical Kraus operator L its part along the identity, and call the rest E. Then the
infidelity is Σ Tr(L†Lσ) − |Tr(Lσ)|² = Σ Tr(E†Eσ) − |Tr(Eσ)|². Nothing of order one is subtracted in
the second form, so a small infidelity keeps its digits. All that it needs is the *error matrix*

    χ[(i, j), (i', j')] = Σ conj(E_ij) E_i'j'.
"""

import itertools
from typing import NamedTuple

import numpy as np


def all_directions(dim: int) -> np.ndarray:
    """Return (d² − 1, d, d) directions that reach every state: the Gell-Mann matrices."""
    directions = list(diagonal_directions(np.arange(dim)))
    for (i, j), entry in itertools.product(itertools.combinations(range(dim), 2), (1, 1j)):
        upper = np.zeros((dim, dim), complex)
        upper[i, j] = entry / np.sqrt(2)
        directions.append(upper + upper.conj().T)
    return np.array(directions, complex).reshape(-1, dim, dim)


def diagonal_directions(orbit_of_codeword: np.ndarray) -> np.ndarray:
    """Return the directions of the diagonal states that are constant on some sets of codewords.

    Args:
        orbit_of_codeword: (d,) the number of each codeword's set, counted from 0.

    Returns:
        (sets − 1, d, d) the directions.
    """
    dim = len(orbit_of_codeword)
    directions = []
    for orbit in range(1, orbit_of_codeword.max() + 1):
        earlier = orbit_of_codeword < orbit
        this = orbit_of_codeword == orbit
        diagonal = earlier / earlier.sum() - this / this.sum()
        directions.append(np.diag(diagonal / np.linalg.norm(diagonal)))
    return np.array(directions, complex).reshape(len(directions), dim, dim)


def along(directions: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Return (points, d, d) the matrices Σ_a x_a G_a, for coordinates (points, directions)."""
    count, dim, _ = directions.shape
    flat = coordinates[:, None, :] @ directions.reshape(count, dim * dim)
    return flat.reshape(-1, dim, dim)


def states_at(directions: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Return (points, d, d) the states σ that have these coordinates (points, directions)."""
    dim = directions.shape[1]
    return np.eye(dim) / dim + along(directions, coordinates)


def components(directions: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Return (points, directions) the real part of Tr(G_a M), for matrices M (points, d, d)."""
    count, dim, _ = directions.shape
    flat = matrices.reshape(-1, 1, dim * dim) @ directions.reshape(count, dim * dim).conj().T
    return np.asarray(flat[:, 0].real)


class Quadratics(NamedTuple):
    """Some concave functions I(x) = constant + slope · x − x · curvature · x / 2, for each point.

    Attributes:
        constant: (points, functions)
        slope: (points, functions, directions)
        curvature: (points, functions, directions, directions), positive semidefinite.
    """

    constant: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray

    @classmethod
    def of_errors(cls, error_matrices: np.ndarray, directions: np.ndarray) -> "Quadratics":
        """Make one function for each point, from its error matrix χ (points, d², d²)."""
        count, dim, _ = directions.shape
        effect = np.einsum("pijik->pjk", error_matrices.reshape(-1, dim, dim, dim, dim))  # Σ E†E
        transposed = directions.mT.reshape(count, dim * dim)
        curvature = 2 * (transposed.conj() @ error_matrices @ transposed.T).real
        constant = np.trace(effect, axis1=1, axis2=2).real / dim
        return cls(constant[:, None], components(directions, effect)[:, None], curvature[:, None])

    @classmethod
    def of_coefficients(cls, coefficients: np.ndarray, count: int) -> "Quadratics":
        """Undo `coefficients`, for so many directions."""
        rows = coefficients[:, None, :]
        curvature = rows[:, :, 1 + count :].reshape(len(rows), 1, count, count)
        return cls(rows[:, :, 0], rows[:, :, 1 : 1 + count], curvature)

    def coefficients(self) -> np.ndarray:
        """Return each point's one function as a row of numbers. Such rows can be added."""
        return np.hstack([part.reshape(len(part), part[0].size) for part in self])

    def divided_by(self, units: np.ndarray) -> "Quadratics":
        """Return each point's functions in its own unit (points,)."""
        return Quadratics(*((part.T / units).T for part in self))

    def at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate each point's functions at its coordinates x (points, directions).

        Returns:
            The values (points, functions), and the gradients (points, functions, directions).
        """
        gradients = self.slope - (self.curvature @ x[:, None, :, None])[..., 0]
        values = self.constant + ((self.slope + gradients) @ x[:, :, None])[..., 0] / 2
        return values, gradients

    def of_points(self, which: np.ndarray) -> "Quadratics":
        """Return the functions of some points, which a mask or their positions choose."""
        return Quadratics(*(part[which] for part in self))

    def of_functions(self, positions: np.ndarray) -> "Quadratics":
        """Return, for each point, its functions at the positions (points, functions kept)."""
        points = np.arange(len(positions))[:, None]
        return Quadratics(*(part[points, positions] for part in self))

    def joined_with(self, others: "Quadratics") -> "Quadratics":
        """Return each point's functions, followed by its others."""
        return Quadratics(*(np.concatenate(pair, 1) for pair in zip(self, others, strict=True)))
