"""Quantum codes: functions that turn a few parameters into codewords.

Each function returns a `Code`, whose orthonormal codewords are the columns of the encoding
isometry V. Except for `as_code`, each is also a `kind` of code in job files, under the same name
and with the same parameters. In a state of several subsystems the first is leftmost and most
significant, as in `np.kron`. The physical dimension is written d_S, and the logical one d_L.

The built-in codes:

- `qubit.py`: named stabilizer codes, such as Steane's and the surface code.
- `symmetric.py`: permutation-invariant codes of many qubits.
- `bosonic.py`, `grid_states.py`, `two_modes.py`: cat and binomial, GKP, and two-mode codes.
- `concatenation.py`: one code inside another.
- `search_space.py`: a space in which the best code is still to be found.

The user's own codes:

- `user.py`: codewords from arrays, files and functions.
- `user_stabilizer.py`, `qudits.py`: stabilizer and subsystem codes from their generators.
- `capture.py`: the checked copy that is taken of a `Code` when it is handed over.

What they share:

- `code.py`: the `Code` record, and the registry `CODES` of kinds.
- `orthonormal.py`: measuring and restoring the orthonormality of codewords.
- `fock_cutoff.py`: truncating a bosonic code to finitely many Fock levels.
- `dicke_basis.py`: the basis in which permutation-invariant codes are held.
- `kets.py`: writing codewords as sums of kets.
"""

from sweep_engine.codes.bosonic import binomial, cat
from sweep_engine.codes.code import CODES, Code
from sweep_engine.codes.concatenation import concatenated
from sweep_engine.codes.grid_states import gkp
from sweep_engine.codes.qubit import (
    color_17,
    eleven_qubit,
    five_qubit,
    golay,
    leung,
    repetition,
    shor,
    steane,
    surface,
    surface_9,
    unencoded,
)
from sweep_engine.codes.search_space import search
from sweep_engine.codes.symmetric import aydin_alekseyev_barg, gnu, pollatsek_ruskai
from sweep_engine.codes.two_modes import chuang_leung_yamamoto, dual_rail, pair_cat
from sweep_engine.codes.user import as_code, file, python
from sweep_engine.codes.user_stabilizer import stabilizer

__all__ = [
    "CODES",
    "Code",
    "as_code",
    "aydin_alekseyev_barg",
    "binomial",
    "cat",
    "chuang_leung_yamamoto",
    "color_17",
    "concatenated",
    "dual_rail",
    "eleven_qubit",
    "file",
    "five_qubit",
    "gkp",
    "gnu",
    "golay",
    "leung",
    "pair_cat",
    "pollatsek_ruskai",
    "python",
    "repetition",
    "search",
    "shor",
    "stabilizer",
    "steane",
    "surface",
    "surface_9",
    "unencoded",
]
