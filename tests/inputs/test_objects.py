"""The real objects of QuTiP, Qiskit, stim and toqito."""

import known
import numpy as np
import pytest
import qutip
import stim
import sympy
import xarray as xr
from qiskit import quantum_info as qiskit

from sweep_engine import InputError, channels, codes, run_sweep, solve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WORDS, KRAUS = known.random_problem(0, 2, 4, 3, strength=0.1)
EXPECTED = solve(WORDS, KRAUS, rtol=1e-9).infidelity
OPERATORS = [qutip.Qobj(each, dims=[[2, 2]] * 2) for each in KRAUS]
KETS = [qutip.Qobj(word, dims=[[2, 2], [1]]) for word in WORDS.T]


def assert_gives(code, channel, expected=EXPECTED, rel=1e-6):
    assert solve(code, channel).infidelity == pytest.approx(expected, rel=rel)


def test_qutip_channels_and_their_matrices():
    superoperator = qutip.kraus_to_super(OPERATORS)
    choi, pair = qutip.to_choi(superoperator), qutip.to_stinespring(superoperator)
    for channel in (OPERATORS, superoperator, choi, qutip.to_chi(superoperator), pair, choi.full()):
        assert_gives(KETS, channel)
    assert_gives(KETS, channels.as_channel(pair[0].full(), form="stinespring"))
    assert_gives(KETS, channels.as_channel(np.vstack(KRAUS), "index_first", form="stinespring"))
    assert_gives(KETS, channels.as_channel(superoperator.full(), "columns"))
    with pytest.raises(InputError, match=r'"columns".*"rows"'):
        solve(KETS, superoperator.full())
    with pytest.raises(InputError, match="Liouvillian"):
        solve(KETS, qutip.liouvillian(None, OPERATORS))


def test_qutip_codes_keep_their_dims():
    zero = (qutip.basis([5, 5], [0, 4]) + qutip.basis([5, 5], [4, 0])).unit()
    one = qutip.basis([5, 5], [2, 2])
    encoder = zero * qutip.basis(2, 0).dag() + one * qutip.basis(2, 1).dag()
    limited = [qutip.enr_fock([5, 5], 4, state) for state in ([0, 4], [4, 0], [2, 2])]
    for code in (
        (-2 * zero.proj() - one.proj()).eigenstates()[1][:2],
        [zero.dag(), one.dag()],
        encoder,
        qutip.sprepost(encoder, encoder.dag()),
        [(limited[0] + limited[1]).unit(), limited[2]],
    ):
        assert_gives(code, channels.loss(0.9), 0.027075)
    with pytest.raises(InputError, match="kets"):
        codes.as_code([zero.proj(), one.proj()])
    swapped = [qutip.qeye([3, 2])]
    with pytest.raises(InputError, match=r"dims \[3, 2\]"):
        solve(np.eye(6, 2), swapped, dims=(2, 3))


def test_qutip_propagators():
    decay = qutip.propagator(qutip.qzero(5), 0.5, [0.2**0.5 * qutip.destroy(5)])
    assert_gives(codes.binomial(1, 1), decay, 0.01592989027, 2e-5)
    jumps = qutip.enr_destroy([2, 2], 1)
    limited = (qutip.liouvillian(0 * jumps[0], jumps) * -np.log(0.9)).expm()
    assert_gives(codes.dual_rail(), limited, 0.075)
    assert_gives(codes.dual_rail(), channels.lindblad(-np.log(0.9), jumps=jumps), 0.075)


@pytest.mark.parametrize("kind", ["Kraus", "Choi", "SuperOp", "Stinespring", "Chi", "PTM"])
def test_qiskit_channels_and_their_matrices(kind):
    channel = getattr(qiskit, kind)(qiskit.Kraus(list(KRAUS)))
    assert_gives([qiskit.Statevector(word) for word in WORDS.T], channel)
    keys = {"Choi": {}, "SuperOp": {"layout": "columns"}, "Stinespring": {"form": "stinespring"}}
    if kind in keys:
        assert_gives(WORDS, channels.as_channel(channel.data, **keys[kind]))


def test_qiskit_keeps_operators_that_its_own_conversion_drops():
    weak = qiskit.Choi(qiskit.Kraus(list(known.damping(1e-9, 1))))
    assert_gives(np.eye(2), weak, 5e-10, 1e-4)


def test_toqito():
    operations = pytest.importorskip("toqito.channel_ops")
    kraus = list(KRAUS)
    assert_gives(WORDS, operations.kraus_to_choi(kraus))
    assert_gives(WORDS, operations.kraus_to_choi(kraus, 1))
    assert_gives(WORDS, channels.as_channel(operations.natural_representation(kraus), "rows"))
    for nested in ([[each, each] for each in kraus], [[each] for each in kraus], [kraus]):
        assert_gives(WORDS, nested)


def test_pauli_objects_and_how_they_print():
    signed = ["-" + known.FIVE_QUBIT[0], *known.FIVE_QUBIT[1:]]
    strings, listed = list(map(stim.PauliString, signed)), qiskit.PauliList(signed)
    given = [strings, listed, list(listed), signed]
    for value in [*given, *map(repr, given), qiskit.SparsePauliOp(listed)]:
        for code in (codes.as_code(value), codes.stabilizer(value)):
            assert list(map(str, code.group.generators)) == signed
    assert_gives(
        list(map(stim.PauliString, known.FIVE_QUBIT)),
        channels.amplitude_damping(0.1),
        0.011828430124,
    )
    with pytest.raises(InputError, match="PauliString"):
        codes.as_code(stim.Tableau(2))
    with pytest.raises(InputError, match="phase i"):
        codes.as_code([stim.PauliString("iXX")])


class WithDims:
    """An array that knows its subsystems, as those of dynamiqs do."""

    def __init__(self, array, dims):
        self.array, self.dims, self.shape = array, dims, array.shape

    def __array__(self, dtype=None, copy=None):
        return np.array(self.array, dtype)


def test_anything_with_dims_brings_its_subsystems():
    words = codes.chuang_leung_yamamoto().words.T[:, :, None]
    for dims in ((5, 5), [[5, 5], [1]]):
        kets = [WithDims(word, dims) for word in words]
        for code in (kets, WithDims(words, dims)):
            assert_gives(code, channels.loss(0.9), 0.027075)
        assert run_sweep(kets, "loss", eta=0.9).infidelity.item() == pytest.approx(0.027075)
    assert codes.as_code(xr.DataArray(words[..., 0], dims=("word", "level"))).dims is None


def test_sympy_matrices():
    words = sympy.Matrix([[1, 0, 0, 0, sympy.I], [0, 0, sympy.sqrt(2), 0, 0]]) / sympy.sqrt(2)
    gamma = sympy.Symbol("gamma")
    kraus = [sympy.diag(1, sympy.sqrt(1 - gamma)), sympy.Matrix([[0, sympy.sqrt(gamma)], [0, 0]])]
    for code in (words, [words.row(0), words.row(1)]):
        assert_gives(code, channels.loss(0.95), 0.004533369657)
    assert_gives(codes.leung(), [k.subs(gamma, sympy.Rational(1, 10)) for k in kraus], 0.0124833)
    with pytest.raises(InputError, match="the symbol gamma"):
        channels.as_channel(kraus)


def test_cirq():
    cirq = pytest.importorskip("cirq")
    on_a_qubit = cirq.amplitude_damp(0.1).on(cirq.LineQubit(0))
    for channel in (cirq.amplitude_damp(0.1), on_a_qubit):
        assert_gives(codes.leung(), channel, 0.0124833)
    assert_gives(codes.repetition(3), cirq.bit_flip(0.1), 0.028)
    assert_gives(KETS, cirq.KrausChannel(list(KRAUS)))
    flips = run_sweep({"kind": "repetition", "n": 3}, [cirq.bit_flip(0.1), cirq.bit_flip(0.2)])
    assert flips.infidelity.values.ravel() == pytest.approx([0.028, 0.104])
    with pytest.raises(InputError, match=r"channels\.each"):
        channels.as_channel([cirq.bit_flip(0.1)] * 3)

    dense = [cirq.DensePauliString(word) for word in known.FIVE_QUBIT]
    sparse = [string.on(*cirq.LineQubit.range(5)) for string in dense]
    for value in (dense, sparse, list(map(str, sparse)), repr(dense)):
        assert list(map(str, codes.as_code(value).group.generators)) == known.FIVE_QUBIT


def test_pennylane():
    qml = pytest.importorskip("pennylane")
    assert_gives(codes.leung(), qml.AmplitudeDamping(0.1, wires=0), 0.0124833)
    assert_gives(np.eye(2), qml.PhaseDamping(0.19, wires=0), 0.05)
    assert_gives(KETS, qml.QubitChannel(list(KRAUS), wires=[0, 1]))
    strings = [qml.pauli.string_to_pauli_word(word) for word in known.FIVE_QUBIT]
    for value in (strings, list(map(str, strings))):
        assert list(map(str, codes.as_code(value).group.generators)) == known.FIVE_QUBIT


def test_the_chi_matrices_of_qutip_and_qiskit_as_plain_arrays():
    chi = qutip.to_chi(qutip.kraus_to_super(OPERATORS)).full()
    assert_gives(WORDS, qiskit.Chi(qiskit.Kraus(list(KRAUS))).data)
    assert_gives(WORDS, qiskit.PTM(qiskit.Kraus(list(KRAUS))).data)
    assert_gives(WORDS, chi)
