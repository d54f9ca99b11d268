"""Parsing a file into named arrays, tables and lines of text. This is the first stage of reading.

Everything in a file is accounted for: what looks like data is kept or refused, and what is left out
as a title or a label is written to the `ReadingLog`.

This stage does not judge what the numbers mean. It knows only the field's notation: what a Pauli
string, a ket, [[n,k,d]] or the heading "logical" looks like. The one exception is a first line
"0,1", which `tables.py` takes for a header if the columns have equal norms without it.

    files.py        recognises a file by its content, and calls one of the parsers below
    contents.py     the record that they all fill, and how a `key` picks from it
    parts.py        joins real and imaginary parts that a file names as such

    numpy_files.py  .npy and .npz
    matlab.py       MATLAB up to version 7
    hdf5.py         HDF5, including MATLAB 7.3 and Julia's JLD2
    octave.py       Octave's text files
    json_files.py   JSON
    sparse_text.py  Matrix Market and alist files

All other text:

    printouts.py    joins what a program has wrapped
    lines.py        strips comments and LaTeX
    formulas.py     reads a number, which may be written as 1/Sqrt[2] or (0.5,0.5)
    literals.py     finds matrices and nested lists in brackets
    cells.py        splits a line into a label, numbers and a remark
    data_rows.py    tells rows of data from titles and footers
    text_tables.py  finds the tables among titles and footers
    tables.py       takes the header and the row labels off one table
    pauli_text.py   sorts Pauli strings under their headings
"""
