"""Scoring one particular recovery, beside the certified optimum.

The recovery is the user's own, or one that was designed for other noise, or the textbook decoder.
It may not cover every output of the true noise. What it does not bring back to the code counts as
lost, and that weight is reported.

    points.py           the way in: which way a point is scored, and its variables
    on_levels.py        a recovery as entries on the output levels, and its product with blocks
    designs.py          the recovery for the noise of `designed_for`, and whether it is unique
    pauli_decoders.py   recoveries that apply a Pauli operator for each syndrome, by tables
"""
