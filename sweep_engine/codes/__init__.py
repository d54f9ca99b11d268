"""Parameters to codewords. Every function here is also a `kind` of code in job files."""

from sweep_engine.codes.bosonic import binomial, cat
from sweep_engine.codes.code import CODES, Code
from sweep_engine.codes.grid_states import gkp
from sweep_engine.codes.qubit import (
    color_17,
    eleven_qubit,
    five_qubit,
    leung,
    repetition,
    shor,
    steane,
    surface_9,
    unencoded,
)
from sweep_engine.codes.user import as_code, file, python, stabilizer

__all__ = [
    "CODES",
    "Code",
    "as_code",
    "binomial",
    "cat",
    "color_17",
    "eleven_qubit",
    "file",
    "five_qubit",
    "gkp",
    "leung",
    "python",
    "repetition",
    "shor",
    "stabilizer",
    "steane",
    "surface_9",
    "unencoded",
]
