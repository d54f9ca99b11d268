"""Readers that turn users' files, objects and functions into arrays and Pauli tables.

`codes` and `channels` call these readers. Every input goes through the same three stages:

1. `containers/` parses a file into named arrays, tables and lines of text. It accounts for
   everything that it leaves out. `objects`, `pauli_objects` and `arrays` do the same for the
   objects of other packages.
2. `readings/` lists each way in which those could be codewords, generators or a channel. It grades
   each, and marks the one that is the usual convention.
3. `decision` keeps the readings that are valid, and takes one or refuses.

`device_tables` reads a calibration, whose header says what its numbers are.

What was assumed or doubted on the way goes into a `reading_log`, and from there to the user. `text`
finds files and decodes them, and `generators` defines the table that holds Pauli operators.

The user's own Python code:

- `functions` finds and calls a "module:function". `arguments` prepares its parameters.
- `modules` runs each job's own copy of the user's modules. `module_sources` holds their texts, and
  `imports` finds their files.
"""
