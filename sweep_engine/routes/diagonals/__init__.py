"""The route for one large mode under loss, gain and dephasing, which lists no Kraus operator.

The solver needs the noisy codewords only through their cost matrix, whose entries are those of the
channel's output for the inputs |codeword j⟩⟨codeword i|. These channels commute with rotations of
the mode, so each diagonal of such a matrix moves by itself. The route moves them, and hands the
solver a root of the result.

    route.py      when it applies, what it costs, and the blocks
    levels.py     how many output levels to keep, and what the others can cost
    transport.py  moves the diagonals through each stage
"""
