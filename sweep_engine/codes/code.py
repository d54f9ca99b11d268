"""The `Code` record: orthonormal codewords, and what is known about the space they live in.

Every function that builds a code returns a `Code`, and the routes read it to build a point's
blocks. A code is held in one of four ways: as a table of amplitudes, as a stabilizer group, as
amplitudes in the Dicke basis, or as the two levels of a concatenation. The last three describe
codes whose table would be too large to store, so their table is written out only if someone reads
`words`.

This module also holds the registry `CODES`, and the phrases that describe a code to the user.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sweep_engine import limits
from sweep_engine.codes import dicke_basis
from sweep_engine.codes.kets import as_kets
from sweep_engine.pauli.group import StabilizerGroup
from sweep_engine.registry import Registry

_REAL_SPACE_TOLERANCE = 1e-12
"""A conjugated codeword counts as inside the code space if no amplitude is off by this much."""


class _LazyCodewords:
    """The descriptor behind `Code.words`, which writes the table out when it is first read.

    `Code` is frozen, so the table is kept directly in the instance's `__dict__`.
    """

    def __get__(self, code: Any, owner: Any = None) -> np.ndarray:
        if code is None:  # The dataclass machinery is asking for the field's default.
            return None  # type: ignore[return-value]
        stored = vars(code)
        if stored["words"] is None:
            if code.group:
                stored["words"] = code.group.codewords()
            elif code.concatenation:
                stored["words"] = code.concatenation.codewords()
            else:
                stored["words"] = dicke_basis.expand(code.dicke)
            if code.dicke is not None:
                # If `words` and `dicke` later disagree, this tells `capture.py` which was edited.
                stored["expanded_from"] = code.dicke.copy()
        return np.asarray(stored["words"])

    def __set__(self, code: Any, codewords: np.ndarray | None) -> None:
        vars(code)["words"] = codewords


class Concatenation(NamedTuple):
    """The two levels of a code.

    Attributes:
        outer: a code whose `dims` are the numbers of codewords of the `inners`.
        inners: the code that holds each of its subsystems.
    """

    outer: "Code"
    inners: tuple["Code", ...]

    def encoder(self) -> np.ndarray:
        """Write out the `Code.mixture` of both levels together."""
        outer = self.outer
        levels = math.prod(inner.physical_dim for inner in self.inners)
        limits.check_amplitudes(outer.gauge_dim * levels * outer.logical_dim)
        amplitudes = outer.mixture
        levels_before = outer.gauge_dim
        for inner in self.inners:
            amplitudes = inner.words @ amplitudes.reshape(levels_before, inner.logical_dim, -1)
            levels_before *= inner.physical_dim
        return amplitudes.reshape(outer.gauge_dim, levels, outer.logical_dim)

    def codewords(self) -> np.ndarray:
        """Write out the `Code.words` of both levels together."""
        return np.asarray(self.encoder()[0] * math.sqrt(self.outer.gauge_dim))

    def mean_photons(self) -> float:
        """Add up the excitations of each inner code, in the state that the outer code gives it."""
        total = 0.0
        for subsystem, inner in enumerate(self.inners):
            state = _reduced_state(self.outer, subsystem)
            if np.allclose(state, np.eye(len(state)) / len(state), rtol=0, atol=1e-14):
                total += inner.mean_photons  # This does not write its codewords out.
            else:
                populations = ((inner.words @ state) * inner.words.conj()).real.sum(axis=1)
                total += float(_photons_of_levels(inner) @ populations)
        return total


@dataclass(frozen=True, eq=False, repr=False)
class Code:
    """A quantum code: its codewords, and what is known about their space.

    The codewords are the columns of the encoding isometry V, which maps d_L logical levels into
    d_S physical ones. The first subsystem is the most significant, as in `np.kron`.

    A code is plain data, and can be pickled. Its codewords may be edited in place: each function
    that takes a code copies it, and checks that they are orthonormal.

    Attributes:
        words: (d_S, d_L) the orthonormal codewords, one in each column. If the code has `group`,
            `dicke` or `concatenation`, this table is built only when it is first read.
        dims: the number of levels of each subsystem. None lets the channel decide how the d_S
            levels divide into subsystems.
        bosonic: whether the subsystems are modes, whose levels are Fock states.
        tail: the weight lost to the Fock cutoff, averaged over the codewords.
        group: the generators and logical operators, for a stabilizer code on qubits.
        notes: messages for the user on what was changed in their input, or is doubtful.
        dicke: (n + 1, d_L) the codewords of n qubits in the Dicke basis, if they were given in it.
        assumed: messages on the choices that were made where the user's input left them open.
        was_misread: whether the first release read the same input as a different code, so that
            results which it stored are out of date.
        gauge_words: (gauge states, d_S, d_L) the codewords for each state of the gauge, for a
            subsystem code that has no `group`.
        summary: the code's parameters, such as `[[3,1]]_3`, if there is no `group` to give them.
        single_qubit_logicals: for a stabilizer code that the user gave, the errors on one qubit
            that are logical operators. Each is a qubit, counted from 0, and a letter.
        concatenation: the outer and the inner codes, unless they make a stabilizer code together.

    Examples:
        >>> Code(np.eye(4)[:, [0, 3]], dims=(2, 2)).logical_dim
        2
    """

    words: _LazyCodewords = _LazyCodewords()
    dims: tuple[int, ...] | None = None
    bosonic: bool = False
    tail: float = 0.0
    group: StabilizerGroup | None = None
    notes: tuple[str, ...] = ()
    dicke: np.ndarray | None = None
    assumed: tuple[str, ...] = ()
    was_misread: bool = False
    gauge_words: np.ndarray | None = None
    summary: str = ""
    single_qubit_logicals: tuple[tuple[int, str], ...] = ()
    concatenation: Concatenation | None = None

    def __repr__(self) -> str:
        if self.dicke is not None:
            return f"Code(symmetric, {len(self.dicke) - 1} qubits, {self.logical_dim} words)"
        if self.group:
            about = f"{self.group.summary()}, "
        elif self.summary:
            about = f"{self.summary}, "
        elif self.bosonic:
            about = f"bosonic, {self.mean_photons:.3g} photons, "
        elif self.dims:
            about = f"subsystems {self.dims}, "
        else:
            about = ""
        return f"Code({about}words of shape {(self.physical_dim, self.logical_dim)})"

    @property
    def physical_dim(self) -> int:
        """The dimension d_S of the physical space."""
        return math.prod(self.dims) if self.dims else self.words.shape[0]

    @property
    def logical_dim(self) -> int:
        """The number d_L of codewords."""
        if self.group:
            return 1 << len(self.group.logical_x)
        if self.concatenation:
            return self.concatenation.outer.logical_dim
        return self._compact_codewords.shape[1]

    @property
    def gauge_dim(self) -> int:
        """The number of states of a subsystem code's gauge. It is 1 for any other code."""
        if self.gauge_words is not None:
            return len(self.gauge_words)
        if self.concatenation:
            return self.concatenation.outer.gauge_dim
        return 1 << len(self.group.gauge) if self.group else 1

    @property
    def mixture(self) -> np.ndarray:
        """The Kraus operators of the encoder, with the shape (gauge states, d_S, d_L).

        The gauge of a subsystem code starts maximally mixed, so operator g holds the codewords of
        gauge state g, divided by √(gauge states). Any other code has the single operator V.
        """
        if self.gauge_dim == 1:
            return self.words[None]
        if self.concatenation:
            return self.concatenation.encoder()
        limits.check_amplitudes(self.gauge_dim * self.physical_dim * self.logical_dim)
        isometries = self.words[None] if self.gauge_words is None else self.gauge_words
        if self.group:
            # Each operator flips one gauge qubit, and so doubles the gauge states reached.
            for gauge_flip in self.group.gauge:
                images, phases = gauge_flip.act(np.arange(self.physical_dim))
                flipped = (phases[:, None] * isometries)[:, images]
                isometries = np.concatenate([isometries, flipped])
        return np.asarray(isometries / math.sqrt(len(isometries)))

    @property
    def is_real(self) -> bool:
        """Whether complex conjugation maps the code space to itself."""
        if self.group:
            # A Pauli operator is a real matrix exactly if its phase is an even power of i.
            return not any(generator.phase % 2 for generator in self.group.generators)
        if self.concatenation:
            outer, inners = self.concatenation
            if all(np.isrealobj(inner.words) for inner in inners):
                return outer.is_real
        codewords = self._compact_codewords
        conjugates = codewords.conj()
        projected = codewords @ (conjugates.T @ conjugates)
        return bool(np.abs(projected - conjugates).max() < _REAL_SPACE_TOLERANCE)

    @property
    def mean_photons(self) -> float:
        """The total number of excitations in all subsystems, averaged over the codewords."""
        if self.group and stored_codewords(self) is None:
            return float(self.group.mean_excitations())
        if self.concatenation and stored_codewords(self) is None:
            return self.concatenation.mean_photons()
        if self.dicke is not None:
            photons_of_level = np.arange(len(self.dicke))
        else:
            photons_of_level = _photons_of_levels(self)
        photons_of_codeword = photons_of_level @ np.abs(self._compact_codewords) ** 2
        return float(np.sum(photons_of_codeword)) / self.logical_dim

    def kets(self, digits: int = 3) -> str:
        """Write the codewords as sums of kets. `|D3⟩` is the Dicke state with three ones.

        Args:
            digits: the decimals of each amplitude. Amplitudes that round to zero are left out, and
                so are all but the largest 64.

        Examples:
            >>> print(Code(np.eye(4)[:, [1, 2]], dims=(2, 2)).kets())
            |0_L⟩ = 1.000 |01⟩
            |1_L⟩ = 1.000 |10⟩
        """
        dims = self.dims or (self.physical_dim,)
        return as_kets(self._compact_codewords, dims if self.dicke is None else None, digits)

    @property
    def _compact_codewords(self) -> np.ndarray:
        """The codewords in the Dicke basis if the code has them, which spares 2ⁿ amplitudes."""
        return self.words if self.dicke is None else self.dicke


def _photons_of_levels(code: Code) -> np.ndarray:
    dims = code.dims or (code.physical_dim,)
    return np.asarray(functools.reduce(np.add.outer, map(np.arange, dims)).ravel())


def _reduced_state(code: Code, subsystem: int) -> np.ndarray:
    """Return one subsystem's state when the logical one is maximally mixed. It needs `dims`."""
    assert code.dims
    if code.group:
        return code.group.state_of_qubit(subsystem)
    if code.dicke is not None:
        return dicke_basis.state_of_a_qubit(code.dicke)
    levels_before = code.gauge_dim * math.prod(code.dims[:subsystem])
    by_level = code.mixture.reshape(levels_before, code.dims[subsystem], -1)
    return np.asarray(np.tensordot(by_level, by_level.conj(), ([0, 2], [0, 2])) / code.logical_dim)


class FoundCode(Code):
    """A code that a search has found. It has no name, so `print` shows its codewords."""

    def __str__(self) -> str:
        return self.kets()


CODES: Registry[Code] = Registry("code")
"""Every kind of code that a job can name. `@CODES.register(...)` adds a function to it."""


def stabilizer_code(group: StabilizerGroup) -> Code:
    """Return the qubit code that `group` stabilises, without writing out its codewords."""
    return Code(dims=(2,) * group.qubits, group=group)


def symmetric_code(dicke: np.ndarray) -> Code:
    """Return a permutation-invariant code, without writing out its codewords.

    Args:
        dicke: (n + 1, d_L) the orthonormal codewords of n qubits, in the Dicke basis.
    """
    qubits = len(dicke) - 1
    dicke_basis.check_qubits(qubits)
    return Code(dims=(2,) * qubits, dicke=dicke)


def stored_codewords(code: Code) -> np.ndarray | None:
    """Return `code.words` if that table already exists, and otherwise None. Nothing is built."""
    return vars(code)["words"]


def with_fields(code: Code, **changes: Any) -> Code:
    """Return a shallow copy of `code` in which the fields named in `changes` have new values.

    A plain `dataclasses.replace` would read `words`, and so write out a table that may be huge.
    """
    return dataclasses.replace(code, words=stored_codewords(code), **changes)


def describe_subsystems(dims: Sequence[int], noun: str = "subsystem") -> str:
    """Describe subsystems for the user, as in "5 qubits" or "2 modes of 3 × 4 levels".

    Args:
        dims: the number of levels of each subsystem.
        noun: what to call one of them. Unless it is "mode", two-level ones are called qubits.
    """
    plural = "s" if len(dims) > 1 else ""
    if set(dims) == {2} and noun != "mode":
        return f"{len(dims)} qubit{plural}"
    are_equal = len(set(dims)) == 1
    sizes = str(dims[0]) if are_equal else " × ".join(map(str, dims))
    return f"{len(dims)} {noun}{plural} of {sizes} levels"


def describe(code: Code) -> str:
    """Describe a code for the user: as [[n,k,d]], or by its subsystems and logical dimension."""
    if code.group:
        return code.group.summary(with_distance=True)
    noun = "mode" if code.bosonic else "subsystem"
    space = describe_subsystems(code.dims, noun) if code.dims else f"{code.physical_dim} levels"
    description = f"{space}, logical dimension {code.logical_dim}"
    return f"{code.summary}, {description}" if code.summary else description
