"""Finding the independent blocks of a problem, from the pattern of its non-zero entries.

The input is the factor of ρ, A[k, s, i] = ⟨s|E_k|codeword i⟩, as a list of entries. Only their
places and which of them are equal matter, so one analysis serves a whole noise axis. The routes
call `block_sets.analyse`, which uses the first four of these files:

- `pattern.py` numbers the Kraus operators and the output levels, and sorts them into blocks.
- `equivalence.py` finds blocks that are equal up to order, so that only one of them is solved.
- `sectors.py` splits a block further, where the codewords have a charge that the noise shifts.
- `levels.py` remembers which output level each column stands for, to write out a recovery.
- `block_sets.py` pads the blocks to common shapes, and says where each entry goes.
- `symmetries.py` finds equal blocks of a stabilizer code that is too large to list its entries.
- `charges.py` splits a block into parts, by the symmetries that keep it.
- `graphs.py` has the integer tools that they share, such as connected components.
"""
