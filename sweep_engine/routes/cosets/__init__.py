"""The route for a large stabilizer code under T1 and T2, which builds a few blocks at a time.

It takes any noise on each qubit that commutes with rotations about Z: damping, generalized damping
and relaxation, with equal or unequal rates. Such noise flips some qubits and dephases the others.

Write basis states and sets of qubits as strings of bits. A *pattern* k is the set of qubits that
flip, so it takes the state u to x = u ⊕ k. The basis states of one codeword form a coset of a
linear space V of strings. Those of all codewords form a coset x₀ ⊕ W of a larger space W, which is
fixed by the stabilizers that are made of Z alone, the *Z checks*. For the usual codewords, V is
spanned by the X parts of the stabilizers, and W by those and the X parts of the logical operators.
A *level* is here a basis state of the output. So the patterns in one coset
o ⊕ W reach only the levels x₀ ⊕ o ⊕ W, and no other pattern does. Each coset of W, that is each
syndrome of the Z checks, is therefore a block. In the same way, the cosets of V within it are the
block's sectors. They also sort its Kraus operators into sets, which `solver/layout.py` calls
*groups*; those are no groups in the algebraic sense.

A block can be built in two ways, and `solver/streamed/` chooses the cheaper for each:

- From its heaviest Kraus operators alone. That suits weak noise or a loose tolerance, and keeps the
  relative accuracy of a tiny infidelity.
- Whole, from its cost matrix, with no list of Kraus operators. It then falls into smaller parts if
  permutations of the qubits keep it.

The files:

    route.py            the route itself
    geometry.py         the cosets, the distinct blocks, and the symmetries of each
    phase_gates.py      forms of the code that are real, or show its symmetries
    operators.py        lists a block's heaviest Kraus operators
    noisy_codewords.py  builds blocks from such lists
    cost_matrix.py      builds the parts of a whole block
"""
