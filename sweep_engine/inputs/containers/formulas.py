"""Reading one number of a text, which may be written as a small formula.

Programs print numbers in many ways: 0.5+0.5j, 0.5 + 0.5im, (0.5,0.5), 1/Sqrt[2] or 0.7071`20. So
`as_single_cells` first rewrites a line until each number is one cell, with no space, comma or
bracket in it. `parse_number` then reads a cell. Nothing is ever executed: a formula may hold only
numbers, arithmetic and a few functions.
"""

import ast
import cmath
import operator
import re
from collections.abc import Callable
from typing import Any

from sweep_engine import limits

_LONGEST_FORMULA = 400
"""A longer cell is no formula. This also bounds how deeply one can be nested."""
_FUNCTIONS: dict[str, Callable[[complex], complex]] = {
    "sqrt": cmath.sqrt,
    "exp": cmath.exp,
    "cos": cmath.cos,
    "sin": cmath.sin,
}
_CONSTANTS = {"i": 1j, "j": 1j, "im": 1j, "pi": cmath.pi, "π": cmath.pi, "e": cmath.e}
_OPERATORS: dict[type, Callable[..., complex]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.truediv,  # Julia writes the fraction 1/2 as 1//2.
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}

# Inside a cell, these stand for parentheses, so that they are not taken for those of a list.
_TO_PARENTHESES = str.maketrans("«»", "()")
_REAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
# Matches "(0.5,-0.5)", as Octave and C++ print a complex number.
_PAIR = re.compile(rf"(?<![\w»])\( *({_REAL}) *, *({_REAL}) *\)")
# Matches "Complex[0.5, -0.5]" or "complex(0.5, -0.5)".
_NAMED_PAIR = re.compile(rf"\b[Cc]omplex[\[(] *({_REAL}) *, *({_REAL}) *[\])]")
# Matches the "np.float64(" that NumPy prints around a number in a list.
_SCALAR_TYPE = re.compile(r"\b(?:np|numpy)\.(?:u?int|float|complex)\d+\(([^()]*)\)")
# Matches the "`20." of Mathematica's 0.5`20., which gives the number's precision.
_PRECISION_MARK = re.compile(r"(?<=[\d.])`+[\d.]*")
# Matches a call with no bracket inside it, such as "np.sqrt(0.9)" or "Sqrt[2]".
_CALL = re.compile(
    r"(?<![A-Za-z_])(?:\w+\.)?(sqrt|exp|cos|sin) ?[\[(]([^\[\](){},;]*)[\])]", re.IGNORECASE
)
# Matches "√2" or "sqrt2".
_BARE_ROOT = re.compile(r"(?:√|sqrt)(\d+\.?\d*)")
# Matches parentheses with no others inside, which are an operand of some arithmetic.
_OPERAND = re.compile(r"(?<=[-+*/^])\(([^\[\](){},;]*)\)|(?<![\w»])\(([^\[\](){},;]*)\)(?= ?[*/^])")
# Matches the spaces around a sign of multiplication or division, between two operands.
_SPACED_PRODUCT = re.compile(r"(?<=[\d.»)Iijm]) *(\*\*|[*/^]) *(?=[-\w.«(√])")
# Matches the space in "2 Sqrt[2]" and "0.5 I", which Mathematica takes for a product.
_MATHEMATICA_PRODUCT = re.compile(r"(?<=[\d.I\])]) +(?=Sqrt\[|I\b(?! *[IXYZ]\b)|Pi\b)")
# Matches the sign before the imaginary part in "1 + 2i", "1 - 2.5e-3im", "1 +2j" or "1/2 + I/2".
_SPACED_SUM = re.compile(
    r"""
    (?<=[\d.»])(?P<before>\s*)(?P<sign>[+-])(?P<after>\s*)
    (?=(?:[\d.]+(?:e[+-]?\d+)?\s*\*?\s*|«[\w.*/]{0,40}?|sqrt«[\w./]{0,40}»\*)?
       (?P<unit>im|[ij])\b)
    """,
    re.IGNORECASE | re.VERBOSE,
)
# Matches a complex number as NumPy prints it, always with both parts and their decimal points.
_PRINTED_BY_NUMPY = re.compile(r"\d+\.\d* *(e[+-]\d+)? *[+-]\d+\.\d*(e[+-]\d+)?j")
# Matches the space in "2 im" or "2 i".
_SPACED_UNIT = re.compile(r"(?<=[\d.]) +(?=(im|[ij])\b *([,;\]})]|$))")
# Matches where a factor follows another with no sign between, as in "2i" or "2sqrt(2)".
_IMPLIED_PRODUCT = re.compile(r"(?<=[\d.)])(?=im\b|[ijπ]\b|pi\b|sqrt|\()|(?<=\bi)(?=sqrt)")
# Matches the "d" of Fortran's 1.0d-3, or the "f" of Julia's 1.0f0.
_OTHER_EXPONENT = re.compile(
    r"(?<=\.)[df](?=[+-]?\d+$)|(?<=\.\d)[df](?=[+-]?\d+$)|(?<=\d)d(?=[+-])"
)
# Matches a cell that could be a formula: it has a product or a function, or an imaginary part.
_LOOKS_LIKE_FORMULA = re.compile(r"[*/^(]|[\d.](im|i|j)$|^[+-](im|i)$|\d[+-](im|i|j)$")
# Matches a date such as 24/12/2026.
_DATE = re.compile(r"\d+/\d+/\d+")


def has_pairs(text: str) -> bool:
    """Say whether a line holds two or more pairs (re,im). A single one may be a row of a table."""
    return len(_PAIR.findall(text)) > 1


def as_single_cells(text: str, *, with_pairs: bool) -> str:
    """Rewrite a line so that no number has a space, a comma or a bracket in it.

    Args:
        text: one line.
        with_pairs: whether "(a,b)" is one complex number, and not a row of two.
    """
    text = _SCALAR_TYPE.sub(r"\1", text)
    text = _PRECISION_MARK.sub("", text).replace("*^", "e")
    text = _NAMED_PAIR.sub(r"«\1+\2j»", text)
    if with_pairs:
        text = _PAIR.sub(r"«\1+\2j»", text)
    if "{" in text or "," in text or "Sqrt[" in text:
        text = _MATHEMATICA_PRODUCT.sub("*", text)
    text = _BARE_ROOT.sub(r"sqrt(\1)", text).replace("√(", "sqrt(")
    for _ in range(limits.FILE_NESTING):
        before = text
        text = _SPACED_PRODUCT.sub(r"\1", text)
        text = _CALL.sub(lambda call: call[1].lower() + _grouped(call[2]), text)
        text = _OPERAND.sub(_as_operand, text)
        if text == before:
            break
    is_in_brackets = "[" in text
    # Python's [0.6 -0.8j, 0] and NumPy's printout [0.6 -0.8j 0. +0.j] are sums all the same.
    inside = text.partition("[")[2]
    is_pythons = ";" not in inside and ("," in inside or not _has_a_real_cell(inside))

    def closed_up(found: re.Match[str]) -> str:
        # In MATLAB's and Julia's [0 -1i], the space before the sign starts a new cell.
        starts_a_cell = found["before"] and not found["after"]
        starts_a_cell = starts_a_cell and not (is_pythons and found["unit"] == "j")
        return found[0] if starts_a_cell and is_in_brackets else found["sign"]

    return _SPACED_UNIT.sub("", _SPACED_SUM.sub(closed_up, text))


def _has_a_real_cell(row: str) -> bool:
    return bool(re.search(r"\d", _PRINTED_BY_NUMPY.sub("", row.rpartition("]")[0] or row)))


def _grouped(formula: str) -> str:
    return f"«{formula.replace(' ', '')}»"


def _as_operand(found: re.Match[str]) -> str:
    """Group a parenthesis, unless it is a row such as (1 0 0 1) that is multiplied by something."""
    inside = found[1] or found[2] or ""
    return found[0] if re.search(r"[\d.] +[\d.]", inside) else _grouped(inside)


def parse_number(cell: str) -> complex | None:
    """Read a cell such as "0.5", "1/2", "1+2i" or "True". Return None if it is no number.

    A lone dot is the zero of a sparse table.
    """
    cell = cell.lower().translate(_TO_PARENTHESES)
    if cell in ("true", "false", ".", "·"):
        return float(cell == "true")
    if "_" in cell:  # Python would read the label 0_1 as the number 1.
        return None
    try:
        return complex(_OTHER_EXPONENT.sub("e", cell))
    except ValueError:
        is_formula = _LOOKS_LIKE_FORMULA.search(cell) and not _DATE.fullmatch(cell)
        return _evaluate(cell) if is_formula and len(cell) <= _LONGEST_FORMULA else None


def _evaluate(formula: str) -> complex | None:
    if not formula.replace("π", "").isascii() or re.search(
        r"[^\w.+\-*/^()]|\d\.?[a-df-hk-oq-rt-z]", formula
    ):
        return None
    try:
        tree = ast.parse(_IMPLIED_PRODUCT.sub("*", formula).replace("^", "**"), mode="eval")
        return complex(_value_of(tree.body))
    except (SyntaxError, ValueError, KeyError, ArithmeticError, RecursionError, MemoryError):
        return None


def _value_of(node: Any) -> complex:
    """Evaluate a node of the formula's tree. Anything that is not allowed raises a KeyError."""
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        return float(node.value)  # type: ignore[arg-type]
    if isinstance(node, ast.Name):
        return _CONSTANTS[node.id]
    if isinstance(node, ast.UnaryOp):
        return _OPERATORS[type(node.op)](_value_of(node.operand))
    if isinstance(node, ast.BinOp):
        return _OPERATORS[type(node.op)](_value_of(node.left), _value_of(node.right))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and len(node.args) == 1:
        return _FUNCTIONS[node.func.id](_value_of(node.args[0]))
    raise KeyError(type(node))
