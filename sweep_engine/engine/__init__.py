"""Running a job's tasks on MPI ranks, and keeping their results.

Every rank has a worker thread, which computes. Rank 0 also coordinates: it hands out chunks of
work, and is the only one that writes numbers to the store.

Starting and stopping
    launch.py          starts mpiexec for `-n`
    ranks.py           the MPI ranks, and how they talk
    placement.py       each rank's threads, memory and GPU
    runner.py          a whole run, as every rank goes through it
    context.py         what a run needs from whoever started it
    stopping.py        signals and time limits
    outcome.py         tells a batch script how the run has ended
On rank 0
    root_rank.py       checks the job, opens the store, and leads the run
    coordinator.py     hands out chunks, and collects replies
    work_queue.py      all the work that is still to go out
    schedule.py        the order of the points, and the sizes of their chunks
    split_progress.py  the steps of one split task
    earlier_work.py    what earlier runs have left of split tasks
    recorder.py        passes results to the store's writer, and notes to the user
    ledger.py          decides whether a result is new, adds to an old one, or replaces it
    progress.py        how far the run is
    bars.py            where that is shown
On every rank
    worker.py          the two threads
    executor.py        computes a chunk, and finds the point to blame for a failure
    building.py        builds a point's code, channel and task
    batching.py        gathers tasks into batches that fit
    replies.py         turns results into replies, and saves their arrays
    input_notes.py     what is said about the inputs
    threads.py         holds BLAS to one thread
Between the ranks
    chunks.py          the work that goes out
    messages.py        the replies that come back
After a crash
    crashes.py         finds the work that was under way
    isolation.py       computes it in a child process
For shards
    shares.py          divides the points among them
    sharding.py        what one of them computes and skips
Before a run
    sizing.py          refuses what cannot work, and guesses times
    plan.py            what `sweep-engine plan` prints
"""
