"""The forms in which an array can stand for a channel, and the layouts of each.

The *forms* are Kraus operators, a Stinespring isometry, a Choi matrix, a superoperator, a Pauli
transfer matrix and a χ matrix. Each has one or more *layouts*, or orders of its indices. The tables
below have one entry for each, and `list_candidates` applies all that fit an array's shape.
`channels.py` then grades them.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.errors import InputError
from sweep_engine.inputs import objects
from sweep_engine.inputs.containers.contents import Contents, Table
from sweep_engine.inputs.decision import Fit
from sweep_engine.inputs.readings import imaginary_axis
from sweep_engine.inputs.readings.choi import ChoiMatrix, superoperator_as_tensor
from sweep_engine.inputs.readings.kraus import MOST_PROJECTED, KrausOperators
from sweep_engine.pauli.operators import PAULI_MATRICES

FORMS = {
    "kraus": "Kraus operators",
    "choi": "a Choi matrix",
    "superoperator": "a superoperator",
    "stinespring": "a Stinespring isometry",
    "ptm": "a Pauli transfer matrix",
    "chi": "a χ matrix",
}
"""The values of the key `form`, with their names in messages."""

_AXES_OF_STACK = {
    "index_first": (0, 1, 2),  # (operators, outputs, inputs)
    "index_last": (2, 0, 1),  # (outputs, inputs, operators)
    "index_first_transposed": (0, 2, 1),  # (operators, inputs, outputs)
    "index_last_transposed": (2, 1, 0),  # (inputs, outputs, operators)
    "index_middle": (1, 0, 2),  # (outputs, operators, inputs)
    "index_middle_transposed": (1, 2, 0),  # (inputs, operators, outputs)
}
"""For each layout of a stack, the transposition that gives (operators, outputs, inputs)."""

_I, _X, _Y, _Z = PAULI_MATRICES.values()
_BASIS_OF_CHI = {
    "pauli": (_I, _X, _Y, _Z),
    "real_pauli": (_I, _X, -1j * _Y, _Z),  # As Nielsen and Chuang have it.
    "transposed_pauli": (_I, _X, -_Y, _Z),  # As QuTiP has it.
}
"""For each layout of a χ matrix, its basis of operators on one qubit."""

LAYOUTS = {
    "kraus": tuple(_AXES_OF_STACK),
    "choi": ("input_first", "output_first"),
    "superoperator": ("columns", "rows"),
    "stinespring": ("index_last", "index_first"),
    "chi": tuple(_BASIS_OF_CHI),
    "ptm": ("pauli",),
}
"""For each form, the values of the key `layout`, starting with the usual one."""

_MOST_PAULI_QUBITS = 5
"""A matrix on more qubits is not tried in the basis of Pauli operators."""
_ROUNDING = 1e-15
"""A smaller entry of a superoperator or a Choi matrix may be rounding error."""
_SAME_ISOMETRY_ATOL = 1e-7
"""Two matrices that agree this well are the same isometry, given twice."""

IMPLAUSIBLE, POSSIBLE, SQUARE, WEAK_NOISE = range(4)
"""The grades of a channel's plausibility. A square channel has as many outputs as inputs."""


class ChannelKeys(NamedTuple):
    """What the user has said of an array. None leaves a key open.

    Attributes:
        form: a key of `FORMS`.
        layout: one of that form's `LAYOUTS`.
        outputs: the number of levels that come out, for a matrix that leaves this open.
        imaginary: the axis that holds real and imaginary parts, as in `imaginary_axis.py`.
        project: whether a map that is nearly a channel is to be replaced by one.
    """

    form: str | None = None
    layout: str | None = None
    outputs: int | None = None
    imaginary: str | None = None
    project: bool | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Candidate:
    """One entry of the tables, applied to the user's array but not yet graded.

    Attributes:
        source: the map that it gives.
        description, keys: as in `Reading`.
        is_usual: whether it is the first that a convention would try.
        least_fit: the least grade that still counts. A guess must give a channel exactly.
        highest_plausibility: the best grade of plausibility that it can get.
        always_stands: whether, if it is the usual one and valid, no other reading overrules it.
            That is so where a wrong reading would hardly ever be valid.
        is_common: whether many programs write Kraus operators in this order.
    """

    source: KrausOperators | ChoiMatrix
    description: str
    keys: dict[str, Any]
    is_usual: bool = False
    least_fit: Fit = Fit.PARTIAL
    highest_plausibility: int = WEAK_NOISE
    always_stands: bool = False
    is_common: bool = False

    @property
    def is_lone_operator(self) -> bool:
        return isinstance(self.source, KrausOperators) and len(self.source.operators) == 1


def _completed(keys: ChannelKeys) -> ChannelKeys:
    """Check that the layout belongs to the form. A layout that only one form has implies it."""
    form, layout = keys.form, keys.layout
    if layout and not form and layout not in _AXES_OF_STACK:
        return keys._replace(form=next(name for name in LAYOUTS if layout in LAYOUTS[name]))
    if layout and form and layout not in LAYOUTS[form]:
        raise InputError(
            f"the layout of {FORMS[form]} is {' or '.join(LAYOUTS[form])}, not {layout}."
        )
    return keys


def in_standard_order(value: Any) -> Any:
    """Sort a text's matrix whose rows or columns are labelled with Pauli strings, as I, Z, X, Y."""
    if not isinstance(value, Table) or len(set(value.shape)) != 1:
        return value
    orders = []
    for labels in (value.row_labels, value.column_names):
        are_paulis = bool(labels) and set("".join(labels)) == set("IXYZ")
        orders.append(np.argsort(labels) if are_paulis else None)  # The alphabet has our order.
    given = [order for order in orders if order is not None]
    return value.numbers[np.ix_(given[0], given[-1])] if given else value


def list_candidates(
    value: Any, array: np.ndarray, keys: ChannelKeys, container: Contents
) -> Iterator[Candidate]:
    """Yield every entry of the tables that fits an array's shape and the user's keys.

    Args:
        value: the user's own value, which may be a list.
        array: the same as one array.
        keys: what the user has said of it.
        container: the file that it comes from, whose format has customs of its own.
    """
    keys = _completed(keys)
    is_list = objects.is_sequence(value)
    if is_list and _is_one_isometry_twice(array):
        outputs = keys.outputs or _levels_without_environment(value[0])
        layout = "index_last" if outputs else None
        yield from _of_a_matrix(array[0], ChannelKeys("stinespring", layout, outputs))
        return

    # The items of a list are the operators, and so are those of a stack with a layout.
    is_settled = array.ndim == 3 and keys.form in (None, "kraus") and bool(is_list or keys.layout)
    imaginary = keys.imaginary or (imaginary_axis.NONE if is_settled else None)
    joinings = list(imaginary_axis.joinings(array, imaginary))
    # A format with no complex numbers usually has their parts along the last axis.
    has_pairs = array.ndim == 4 and any(joined.choice == "last" for joined in joinings)
    usual_choice = "last" if has_pairs and not container.has_complex_numbers else joinings[0].choice
    for joined in joinings:
        is_list_of_operators = is_list and joined.choice != "first"
        for candidate in _of_an_array(joined.array, keys, container, is_list=is_list_of_operators):
            is_guess = joined.choice != usual_choice
            is_noiseless = is_guess and candidate.is_lone_operator
            shows_its_key = joined.choice != imaginary_axis.NONE or array.ndim == 4
            yield dataclasses.replace(
                candidate,
                description=candidate.description + joined.suffix,
                keys=candidate.keys | (joined.keys if shows_its_key else {}),
                is_usual=candidate.is_usual and not is_guess,
                least_fit=max(candidate.least_fit, Fit.PARTIAL)
                if is_guess
                else candidate.least_fit,
                highest_plausibility=IMPLAUSIBLE
                if is_noiseless
                else candidate.highest_plausibility,
            )


def _of_an_array(
    array: np.ndarray, keys: ChannelKeys, container: Contents, *, is_list: bool
) -> Iterator[Candidate]:
    may_be_stack = keys.form in (None, "kraus")
    if array.ndim == 3 and len(array) == 1 and not may_be_stack:
        array = array[0]
    if array.ndim == 2:
        yield from _of_a_matrix(array, keys)
    elif array.ndim == 3 and may_be_stack:
        yield from _of_a_list(array, keys) if is_list else _of_a_stack(array, keys, container)
    elif array.ndim == 4 and may_be_stack:
        yield from _of_nested_lists(array)


def _is_one_isometry_twice(array: np.ndarray) -> bool:
    """Recognise the pair (V, V) that QuTiP's `to_stinespring` returns for a channel."""
    if array.ndim != 3 or len(array) != 2:
        return False
    _, rows, columns = array.shape
    are_equal = np.allclose(array[0], array[1], rtol=0, atol=_SAME_ISOMETRY_ATOL)
    return are_equal and rows > columns and KrausOperators(array[:1]).is_complete


def _levels_without_environment(isometry: Any) -> int | None:
    """Count an isometry's output levels if it knows its subsystems. The last is the environment."""
    dims = objects.dims_of(isometry, objects.OUTPUT_SIDE) or ()
    return math.prod(dims[:-1]) if len(dims) > 1 else None


def _of_a_list(stack: np.ndarray, keys: ChannelKeys) -> Iterator[Candidate]:
    """The items of a list are the operators. Only the order of their two axes is open."""
    transposed = KrausOperators(stack.mT)
    is_transposed = keys.layout == "index_first_transposed"
    usual = transposed if is_transposed else KrausOperators(stack)
    yield Candidate(usual, FORMS["kraus"], {}, is_usual=True, least_fit=Fit.LAST_RESORT)
    if not keys.layout and not usual.is_partial:
        layout = {"layout": "index_first_transposed"}
        yield Candidate(transposed, "transposed Kraus operators", layout, least_fit=Fit.EXACT)


def _of_a_stack(stack: np.ndarray, keys: ChannelKeys, container: Contents) -> Iterator[Candidate]:
    layouts = [keys.layout] if keys.layout else list(_AXES_OF_STACK)
    sources = {
        layout: KrausOperators(stack.transpose(_AXES_OF_STACK[layout])) for layout in layouts
    }
    usual = keys.layout or _usual_layout(sources, is_column_major=container.is_column_major)
    for layout, source in sources.items():
        count, outputs, inputs = source.operators.shape
        if min(inputs, outputs) > 1 or layout == usual:
            yield Candidate(
                source,
                f"{count} Kraus operators from {inputs} levels to {outputs}",
                {} if keys.layout else {"layout": layout},
                is_usual=layout == usual,
                least_fit=Fit.LAST_RESORT if layout == usual else Fit.PARTIAL,
                is_common=layout in ("index_first", "index_last"),
            )


def _usual_layout(sources: dict[str, KrausOperators], *, is_column_major: bool) -> str | None:
    """Name the layout that the habits of programs suggest, if they suggest one.

    Python's habit is (operators, outputs, inputs), and that of MATLAB and Julia is (outputs,
    inputs, operators). Loading their files with h5py reverses the axes. Σ K†K shows which axis is
    the input, unless the channel is unital.
    """
    first, last = sources["index_first"], sources["index_last"]
    fits = {layout: source.fit for layout, source in sources.items()}
    best_fit = max(fits.values())
    if best_fit < Fit.PARTIAL:
        is_last = last.is_square and (is_column_major or not first.is_square)
        return "index_last" if is_last else "index_first"
    if fits["index_first"] == fits["index_last"] == best_fit:
        if first.is_square != last.is_square:
            return "index_first" if first.is_square else "index_last"
        return None if is_column_major else "index_first"
    if fits["index_first"] == best_fit:
        return "index_first"
    if fits["index_last"] == best_fit:
        is_usual = (is_column_major and last.is_square) or last.is_weak_noise
        return "index_last" if is_usual else None
    # Only reversed axes are left as a habit. If they do not fit either, `decide` passes them over.
    return "index_last_transposed"


def _of_nested_lists(array: np.ndarray) -> Iterator[Candidate]:
    """Lists of lists of matrices, as toqito and QETLAB have them.

    They may simply list the Kraus operators. Or each inner list is a pair (A, B), and the channel
    is ρ → Σ AρB†.
    """
    list_count, list_length, outputs, inputs = array.shape
    flattened = KrausOperators(array.reshape(-1, outputs, inputs))
    description = f"{list_count * list_length} Kraus operators in nested lists"
    if list_length == 2 and not flattened.is_complete:
        left, right = array[:, 0], array[:, 1]
        pairs = "pairs (A, B) that act as AρB†"
        if np.array_equal(left, right):
            yield Candidate(
                KrausOperators(left), pairs, {}, is_usual=True, least_fit=Fit.LAST_RESORT
            )
            return
        # The Choi matrix is Σ |A⟩⟩⟨⟨B|, where |A⟩⟩ lists the entries of A by (input, output).
        choi = left.mT.reshape(list_count, -1).T @ right.mT.reshape(list_count, -1).conj()
        tensor = choi.reshape(inputs, outputs, inputs, outputs)
        yield Candidate(ChoiMatrix(tensor), pairs, {}, is_usual=True)
    yield Candidate(
        flattened, description, {}, is_usual=True, least_fit=Fit.LAST_RESORT, always_stands=True
    )


def _of_a_matrix(matrix: np.ndarray, keys: ChannelKeys) -> Iterator[Candidate]:
    rows, columns = matrix.shape
    is_unitary = False
    if not keys.form:
        keys = keys._replace(layout=None)  # A layout of stacks says nothing of a matrix.
        if rows == columns:
            lone = KrausOperators(matrix[None])
            is_unitary = lone.is_complete
            yield Candidate(lone, "one Kraus operator", {"form": "kraus"}, is_usual=is_unitary)
            if np.array_equal(matrix, np.eye(rows)):  # It means no noise in every form.
                return
    for form, list_in_form in _CANDIDATES_OF_FORM.items():
        if keys.form not in (None, form):
            continue
        for candidate in list_in_form(matrix, keys):
            if keys.form:
                yield candidate
            elif form not in ("kraus", "stinespring") or rows != columns:
                is_conventional = form in ("choi", "superoperator") and not is_unitary
                yield dataclasses.replace(
                    candidate,
                    keys={"form": form} | candidate.keys,
                    is_usual=candidate.is_usual and is_conventional,
                    least_fit=Fit.EXACT,
                )


def _cut_into_operators(form: str, matrix: np.ndarray, keys: ChannelKeys) -> Iterator[Candidate]:
    """Cut a matrix into Kraus operators that stand side by side, or one above the other.

    In a Stinespring isometry they are by default interleaved: its rows are (output, environment).
    """
    rows, columns = matrix.shape
    given_as = "" if form == "kraus" else FORMS[form]
    if form == "kraus" and columns > rows:
        if columns % rows == 0:
            source = KrausOperators(matrix.reshape(rows, -1, rows).swapaxes(0, 1))
            description = "Kraus operators side by side"
            yield Candidate(source, description, {}, is_usual=True, least_fit=Fit.LAST_RESORT)
        return

    # With all rows as outputs there would be no noise, so that is not tried unless it is square.
    all_outputs = [keys.outputs] if keys.outputs else [columns, *range(columns + 1, rows // 2 + 1)]
    layouts = (
        ["index_first"] if form == "kraus" else [keys.layout] if keys.layout else LAYOUTS[form]
    )
    for outputs in (outputs for outputs in all_outputs if rows % outputs == 0):
        for layout in layouts:
            if layout == "index_first":
                operators = matrix.reshape(-1, outputs, columns)
            else:
                operators = matrix.reshape(outputs, -1, columns).swapaxes(0, 1)
            is_usual = outputs == all_outputs[0] and layout == layouts[0]
            own_keys: dict[str, Any] = {"layout": layout} if len(layouts) > 1 else {}
            own_keys |= {} if keys.outputs else {"outputs": outputs}
            yield Candidate(
                KrausOperators(operators, given_as),
                f"{FORMS[form]} from {columns} levels to {outputs}",
                own_keys,
                is_usual=is_usual,
                least_fit=Fit.LAST_RESORT if is_usual else Fit.PARTIAL,
                is_common=is_usual,
            )


def _as_choi_matrix(matrix: np.ndarray, keys: ChannelKeys) -> Iterator[Candidate]:
    """A Choi matrix has the number of inputs as its trace, or 1 if it is normalised as a state."""
    side = len(matrix)
    if matrix.shape[1] != side:
        return
    trace = float(np.clip(matrix.trace().real, 0, side))
    is_a_state = abs(trace - 1) < MOST_PROJECTED
    guesses = [math.isqrt(side), round(trace), *(range(2, side // 2 + 1) if is_a_state else ())]
    guesses = [side // keys.outputs] if keys.outputs else guesses
    is_usual = True
    for inputs in dict.fromkeys(guesses):
        if not 2 <= inputs < side or side % inputs:
            continue
        outputs = side // inputs
        is_natural = bool(keys.outputs) or inputs == outputs
        scaled = inputs * matrix if is_a_state else matrix
        for layout in [keys.layout] if keys.layout else LAYOUTS["choi"]:
            if layout == "input_first":
                tensor = scaled.reshape(inputs, outputs, inputs, outputs)
            else:
                tensor = scaled.reshape(outputs, inputs, outputs, inputs).transpose(1, 0, 3, 2)
            source = ChoiMatrix(tensor, FORMS["choi"])
            own_keys: dict[str, Any] = {} if keys.layout else {"layout": layout}
            own_keys |= {} if is_natural else {"outputs": outputs}
            least_fit = Fit.PARTIAL if is_natural else Fit.EXACT
            yield Candidate(
                source,
                FORMS["choi"],
                own_keys,
                is_usual=is_usual,
                least_fit=least_fit,
                always_stands=True,
            )
            # The usual reading is the first, in this order, that preserves trace.
            is_usual = is_usual and not source.preserves_trace


def _as_superoperator(matrix: np.ndarray, keys: ChannelKeys) -> Iterator[Candidate]:
    """On the stacked columns of ρ it is Σ conj(K) ⊗ K, and on its stacked rows Σ K ⊗ conj(K).

    The two layouts thus give complex conjugate channels. That matters only if the code is complex
    too, so they count as one reading here, and `NoisyCode` asks for the layout if it must.
    """
    tensor = superoperator_as_tensor(matrix)
    if tensor is None or min(tensor.shape) < 2:
        return
    source = ChoiMatrix(
        tensor,
        FORMS["superoperator"],
        finish=np.conj if keys.layout == "rows" else None,
        may_be_conjugate=not keys.layout and bool(np.abs(matrix.imag).max() > _ROUNDING),
    )
    own_keys = {} if keys.layout else {"layout": "columns"}
    yield Candidate(source, FORMS["superoperator"], own_keys, is_usual=True, always_stands=True)


def _product_basis(matrix: np.ndarray, of_one_qubit: tuple[np.ndarray, ...]) -> np.ndarray | None:
    """Give (4ⁿ, 2ⁿ, 2ⁿ) all products on n qubits, if the matrix has the side 4ⁿ."""
    side = len(matrix)
    qubits = (side.bit_length() - 1) // 2
    if matrix.shape != (4**qubits,) * 2 or not 1 <= qubits <= _MOST_PAULI_QUBITS:
        return None
    return functools.reduce(np.kron, [np.array(of_one_qubit)] * qubits)


def _as_pauli_transfer_matrix(matrix: np.ndarray, keys: ChannelKeys) -> Iterator[Candidate]:
    """R_ab = Tr(P_a E(P_b))/d, so the Choi matrix is Σ R_ab P_bᵀ ⊗ P_a / d."""
    paulis = _product_basis(matrix, _BASIS_OF_CHI["pauli"])
    if paulis is not None:
        images = np.tensordot(matrix, paulis, axes=(0, 0))  # [b, output ket, output bra]
        tensor = np.tensordot(paulis, images, axes=(0, 0)).transpose(1, 2, 0, 3) / len(paulis[0])
        yield Candidate(ChoiMatrix(_cleaned(tensor), FORMS["ptm"]), FORMS["ptm"], {})


def _as_chi_matrix(matrix: np.ndarray, keys: ChannelKeys) -> Iterator[Candidate]:
    """E(ρ) = Σ χ_ab P_a ρ P_b†. The trace of χ is 1, but Qiskit scales it by d, and QuTiP by d²."""
    for layout in [keys.layout] if keys.layout else _BASIS_OF_CHI:
        basis = _product_basis(matrix, _BASIS_OF_CHI[layout])
        if basis is None:
            return
        levels = len(basis[0])
        trace = abs(matrix.trace())
        scale = min((1, levels, levels**2), key=lambda scale: abs(trace / scale - 1))
        if layout == "transposed_pauli" and scale != levels**2 and not keys.layout:
            continue
        vectors = basis.mT.reshape(len(basis), -1)  # [a, (input, output)]
        tensor = (vectors.T @ matrix @ vectors.conj() / scale).reshape((levels,) * 4)
        own_keys = {} if keys.layout else {"layout": layout}
        yield Candidate(ChoiMatrix(_cleaned(tensor), FORMS["chi"]), FORMS["chi"], own_keys)


def _cleaned(tensor: np.ndarray) -> np.ndarray:
    """Put back the exact zeros that a change of basis has filled with rounding error."""
    real, imaginary = (
        np.where(np.abs(part) < _ROUNDING, 0, part) for part in (tensor.real, tensor.imag)
    )
    return real + 1j * imaginary if imaginary.any() else real


_CANDIDATES_OF_FORM: dict[str, Callable[[np.ndarray, ChannelKeys], Iterator[Candidate]]] = {
    "choi": _as_choi_matrix,
    "superoperator": _as_superoperator,
    "ptm": _as_pauli_transfer_matrix,
    "chi": _as_chi_matrix,
    "kraus": functools.partial(_cut_into_operators, "kraus"),
    "stinespring": functools.partial(_cut_into_operators, "stinespring"),
}
"""For each form, what lists the readings of a single matrix."""
