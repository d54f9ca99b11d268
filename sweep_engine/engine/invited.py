"""The ranks that `run_sweep` and `run_job` start. Their caller has left the options in a file."""

import pickle
import sys
from pathlib import Path

from sweep_engine.cli.common import on_every_rank
from sweep_engine.engine import bars, placement, progress, stopping
from sweep_engine.engine.ranks import join


def main(path: Path, device: str) -> None:
    stopping.listen()
    ranks = join()
    stopping.listen()  # again: an MPI library may have installed handlers of its own
    progress.AUDIENCE.bar = bars.Relay

    def work() -> int:
        own = placement.place(ranks, device)
        from sweep_engine.engine import runner  # imports NumPy, now that its threads are set

        options = pickle.loads(path.read_bytes()) if ranks.rank == 0 else runner.Options(path)
        return runner.run(ranks, own, options, lambda job: None)

    on_every_rank(ranks, work)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
