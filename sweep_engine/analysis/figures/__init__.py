"""Figures. `sweep_engine.plot` draws on one pair of axes, and the command is built on that.

- `plotting.py` has `plot`, which decides what a selection of a dataset should look like.
- `series.py` cuts the selection into curves. `curves.py` draws those, with their break-even points
  or the envelope of the best code.
- `maps.py` draws over two parameters: the infidelity, or the best code.
- `dots.py` draws a selection that has no axis to draw along.
- `names.py` turns labels into text and mathematics, and `style.py` has the look and the scales.
- `of_a_sweep.py` chooses the figures that `sweep-engine plot` writes, and lays out their panels.
  Two of those need more than the dataset: `truncation.py` and `portraits.py`.
"""
