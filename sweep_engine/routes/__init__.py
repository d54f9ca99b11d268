"""From a code and its noise to independent blocks, which the solver then optimises one by one.

The optimal recovery depends only on the noisy codewords A[k, s, i] = ⟨s|E_k|codeword i⟩, which we
call the factor of ρ. That array is usually far too large to write out, but it falls into
independent blocks, many of which are equal. A *route* is one way to find those blocks, for the
codes and channels that have a certain structure.

What all routes share:

- `base.py`: the contract that a route fulfils, with a small example. Start here.
- `factor.py`: the form in which a route hands its blocks to the solver.
- `selection.py`: the list of routes, and the choice of one for each point.
- `noisy_code.py`: a code together with its channel, which is what a route is given.
- `input_errors.py`: how far a user's operators are from a channel.
- `concatenation.py`: a concatenated code as its outer code under an effective channel.
- `small_factors.py`: the noisy codewords of a small space, in few operators and levels.
- `turning.py`: a basis of the code in which the problem is smaller, or real.
- `qubit_noise.py`: recognising Pauli noise, erasure and relaxation from their Kraus operators.

The routes, in the order in which they are tried:

- `syndromes.py`: Pauli noise on a stabilizer code, in closed form.
- `erasures.py`: erasure on a stabilizer code, in closed form.
- `spins/`: permutation-invariant codes, with one block for each total spin.
- `cosets/`: damping or T1 and T2 on a large stabilizer code, a few blocks at a time.
- `diagonals/`: loss, gain and dephasing on one large mode.
- `products.py`: a few subsystems with many Kraus operators each, as inner bosonic codes give.
- `whole.py`: Kraus operators that are given on the whole space. This is the shortest route.
- `monomials.py`: damping, loss and erasure on several subsystems.
- `staged/`: any code under any channel.
"""
