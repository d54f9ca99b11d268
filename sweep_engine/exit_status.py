"""The exit statuses of the commands. Batch scripts and `run_job` act on them."""

ALL_DONE = 0
SOME_FAILED = 1
"""The run came to its end, but some points failed or did not converge."""
BAD_INPUT = 2
"""The command was refused, and has changed nothing."""
INTERNAL_ERROR = 70
"""A fault of the program itself: EX_SOFTWARE."""
STOPPED = 75
"""The run stopped early, and goes on if it is started again: EX_TEMPFAIL."""
INTERRUPTED = 130
"""Ctrl-C came outside a run."""
