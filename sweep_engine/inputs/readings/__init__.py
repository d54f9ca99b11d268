"""Listing the ways in which arrays could be codewords, generators or a channel.

This is the second stage of reading. Each module lists the readings of its sort, grades them by the
physics, marks the usual one, and hands them all to `decision.decide`. The forms of a channel and
the layouts of a check matrix are tables. The readings of codewords depend on the array's numbers,
so functions list them.

    several_arrays.py  which of a file's arrays are meant, if no `key` says
    imaginary_axis.py  a real array's axis that may hold real and imaginary parts

    channels.py        grades the readings of an array or an object as a channel
    channel_forms.py   the table of a channel's forms and layouts
    kraus.py           Kraus operators, and how near they are to a plausible channel
    choi.py            from a Choi matrix to Kraus operators

    codewords.py       reads an array or some states as codewords
    word_tables.py     the readings of a matrix
    word_tensors.py    the readings of an array of more axes
    word_grades.py     how plausible some codewords are
    basis_states.py    labels that list which basis states a table has

    stabilizers.py     which of a file's texts and matrices are the generators
    check_matrices.py  the order of a check matrix's columns
    pauli_strings.py   from the text of Pauli strings to their table
"""
