"""The short table of results with which `sweep-engine run` ends, and notes on doubtful results.

The table is for a first look, and `export.py` gives every number. Its *gap* is the width of the
bracket: the infidelity that the recovery reaches, less the certified lower bound.
"""

import textwrap
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from sweep_engine.analysis.found_codes import searched_cases
from sweep_engine.errors import StoreError
from sweep_engine.formatting import columns, counted
from sweep_engine.job.grid import Grid, places
from sweep_engine.notes import Note
from sweep_engine.parameters import show
from sweep_engine.solver.doubts import doubts
from sweep_engine.store.reader import SweepReader, is_finished
from sweep_engine.store.stored_sweep import StoredSweep

_MOST_ROWS = 16
"""A table has at most this many rows, so that it fits on a screen."""
_MOST_FOUND_CODES = 3
_INDENT = "  "


def result_lines(reader: SweepReader) -> list[str]:
    """Return a table of the finished results that the latest job asks for, and any notes on them.

    It has a row for each case if they are few, and otherwise one for each code and channel.
    """
    grid = reader.grid
    status = reader.status()
    infidelity = reader.read("infidelity", status)
    gap = infidelity - reader.read("infidelity_floor", status)
    shown = is_finished(status) & grid.asked
    lines = []
    if shown.any():
        make_table = _table_of_cases if shown.sum() <= _MOST_ROWS else _table_of_ranges
        lines = [f"sweep {grid.name}", *make_table(grid, shown, infidelity, gap)]
    return [*lines, *_found_codes(StoredSweep(reader, status)), *map(str, doubt_notes(reader))]


def _found_codes(stored_sweep: StoredSweep) -> Iterator[str]:
    """Write the codes that searches have found as kets, if they are few."""
    grid = stored_sweep.grid
    if not grid.searched.any():
        return
    asked = grid.asked
    cases = [case for case in searched_cases(stored_sweep) if asked[case[:3]].any()]
    for case in cases if len(cases) <= _MOST_FOUND_CODES else []:
        with suppress(StoreError):  # The point has failed to regain a lost code, and says so.
            kets = str(stored_sweep.found_code(case).code)
            yield f"{_INDENT}found for {grid.describe(*case[:3])}:"
            yield textwrap.indent(kets, 2 * _INDENT)


def doubt_notes(reader: SweepReader) -> Iterator[Note]:
    """Yield a note for each way in which a sweep's results may be far from the optimum.

    Their brackets are true all the same. `solver/doubts.py` has the reasons, which apply only to a
    fixed number M of components, to Adam, and to a recovery that is scored.
    """
    grid = reader.grid
    m_is_a_number = np.array([m.isdigit() for m in grid.ms])
    of_a_score = [name for name in ("lost_weight", "design_spread") if name in grid.extras]
    if not (m_is_a_number.any() or grid.method.startswith("adam") or of_a_score):
        return
    status = reader.status()
    names = ("infidelity", "infidelity_floor", "infidelity_in_phase", *of_a_score)
    numbers = {name: reader.read(name, status) for name in names}
    for is_doubtful, reason in doubts(numbers, grid.method, grid.rtol, m_is_a_number):
        cases = np.argwhere(is_doubtful & grid.asked)
        if len(cases):
            where = f"{counted(len(cases), 'point')}, such as {grid.describe(*cases[0])}"
            yield Note("note", f"{grid.name}: at {where}: {reason}")


def _table_of_cases(
    grid: Grid, shown: np.ndarray, infidelity: np.ndarray, gap: np.ndarray
) -> list[str]:
    noise_heading = [grid.axis] if grid.axis else []
    rows = [["code", "channel", *noise_heading, "M", "infidelity", "gap"]]
    for case in places(shown):
        code, channel, value, m = case
        row = [grid.codes[code].label, grid.channels[channel].label]
        if grid.axis:
            row.append(show(float(grid.values[value])))
        row += [grid.ms[m], f"{infidelity[case]:.6e}", f"{gap[case]:.0e}"]
        rows.append(row)
    return columns(rows, _INDENT)


def _table_of_ranges(
    grid: Grid, shown: np.ndarray, infidelity: np.ndarray, gap: np.ndarray
) -> list[str]:
    rows = [["code", "channel", "points", "infidelity from", "to", "widest gap"]]
    pairs = np.argwhere(shown.any(axis=(2, 3)))
    for code, channel in pairs[:_MOST_ROWS]:
        infidelities = infidelity[code, channel][shown[code, channel]]
        gaps = gap[code, channel][shown[code, channel]]
        row = [grid.codes[code].label, grid.channels[channel].label, f"{len(infidelities):,}"]
        row += [f"{infidelities.min():.6e}", f"{infidelities.max():.6e}", f"{gaps.max():.0e}"]
        rows.append(row)
    lines = columns(rows, _INDENT)
    if len(pairs) > _MOST_ROWS:
        lines.append(f"{_INDENT}and {len(pairs) - _MOST_ROWS:,} more")
    return lines
