"""Parameters to codewords. Every function here is also a `kind` of code in job files."""

from sweep_engine.codes.bosonic import binomial, cat
from sweep_engine.codes.code import CODES, Code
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
from sweep_engine.codes.symmetric import aydin_alekseyev_barg, gnu, pollatsek_ruskai
from sweep_engine.codes.user import as_code, file, python, stabilizer

__all__ = [
    "CODES",
    "Code",
    "as_code",
    "aydin_alekseyev_barg",
    "binomial",
    "cat",
    "color_17",
    "eleven_qubit",
    "file",
    "five_qubit",
    "gkp",
    "gnu",
    "golay",
    "leung",
    "pollatsek_ruskai",
    "python",
    "repetition",
    "shor",
    "stabilizer",
    "steane",
    "surface",
    "surface_9",
    "unencoded",
]
