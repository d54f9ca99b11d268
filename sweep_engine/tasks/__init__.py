"""The work of computing a point, in the one form that the engine, `solve` and `plan` all use.

base.py             the contract: a `Task` is finished in a batch, or split into steps
kinds.py            the list of the kinds of task, and which one a point gets
driver.py           runs any task in this process; the engine does the same over MPI ranks
stepping.py         goes through the steps of a split task in this process
batched.py          points that are small enough to be solved many at once
streamed.py         points whose blocks are built and solved a few at a time
streamed_timing.py  how long such a point will take, from a sample of its blocks
scored.py           points at which one particular recovery is scored
worst_case.py       points whose worst logical input is reported too
search.py           points whose code is first searched for
"""
