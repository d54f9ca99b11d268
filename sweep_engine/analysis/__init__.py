"""From a store to datasets, tables and figures. Nothing here writes to a store.

- `sources.py` opens a store, a zipped store, or a store as a job file now asks for it.
- `datasets.py` opens a sweep as an xarray dataset, and loads its saved arrays. `unfolding.py` turns
  swept parameters into dimensions, and `selecting.py` picks a part for a command.
- `origins.py` builds a dataset's codes and channels again.
- `best.py` finds the best code, `crossings.py` break-even points and thresholds, and `gain.py` the
  gain in lifetime. `comparing.py` has what they share.
- `export.py` writes CSV, and `found_codes.py` writes the codewords that searches have found.
- `tables.py` gives the table that ends a run. `status.py` and `shard_status.py` tell of progress.
- `verification.py` checks a store before its numbers are published.
- `figures/` draws.
"""
