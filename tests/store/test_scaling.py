"""Reading a store does not list its folders again for each sweep or each array."""

import os
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from sweep_engine import run_job, run_sweep
from sweep_engine.store import packs


@pytest.fixture
def listings(monkeypatch):
    """How often each folder has been listed, by its name."""
    counts = Counter()

    def counting(usual):
        def call(path):
            counts[Path(path).name if not isinstance(path, int) else ""] += 1
            return usual(path)

        return call

    for name in ("listdir", "scandir"):
        monkeypatch.setattr(os, name, counting(getattr(os, name)))
    return counts


@pytest.mark.parametrize("command", [("verify",), ("merge", "-o", "merged.zarr")])
def test_the_packs_are_listed_a_few_times_for_any_number_of_arrays(work, cli, listings, command):
    run_sweep("leung", "loss", eta=np.linspace(0.5, 0.9, 100), store="a.zarr", save="recovery")
    assert len(packs.index(Path("a.zarr"))) == 100
    listings.clear()
    cli(*command, "a.zarr")
    assert 0 < listings["saved"] < 20


def test_the_store_is_listed_a_few_times_for_any_number_of_sweeps(work, cli, listings):
    sweeps = (f'[sweep.s{n}]\ncode = "unencoded"\nchannel = "loss"\neta = 0.9\n' for n in range(9))
    run_job(work.write("".join(sweeps)), work.store)
    for command in (("status", work.store), ("plan", "job.toml")):
        listings.clear()
        cli(*command)
        assert 0 < listings["job.zarr"] < 8
