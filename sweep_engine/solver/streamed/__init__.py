"""Solving a point that is too large to hold in memory, a few of its blocks at a time.

- `rounds.py` leads the point through its rounds, and defines the row that stands for a result.
- `truncation.py` chooses how to build each block: whole, or from how many Kraus operators.
- `items.py` describes the blocks and parts of one round, with their time and memory.
- `blocks.py` computes their rows.
"""
