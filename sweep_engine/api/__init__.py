"""The public functions. Import them from `sweep_engine` itself.

points.py    `solve` and its relatives, on one code and one channel
scoring.py   the arguments `recovery` and `designed_for` of `solve`
refining.py  `crossings`
finding.py   `find_code`
dual.py      `dual_representation`
sweeps.py    `run_sweep` and `run_job`, on whole grids
handover.py  what those two exchange with the MPI ranks that they start
"""
