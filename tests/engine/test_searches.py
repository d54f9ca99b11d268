"""Searches as codes of a job: on ranks, under kills, with more starts, and read back."""

import shutil
import signal

import numpy as np
import pytest
from harness import assert_same_numbers, wait_until

from sweep_engine import (
    InputError,
    channels,
    codes,
    find_code,
    load_code,
    load_recovery,
    load_spectrum,
    load_starts,
    run_job,
    run_sweep,
    solve,
)
from sweep_engine.search.problem import SearchProblem
from sweep_engine.store import packs
from sweep_engine.store.reader import Store
from sweep_engine.store.saved import SavedArrays
from sweep_engine.store.unfinished import read_progress, read_tables

JOB = """
[sweep.s]
code = [{{ kind = "search", photons = 7, starts = {} }}, "dual_rail"]
channel = "loss"
eta = [0.9, 0.95]
save = ["recovery"]
"""


@pytest.fixture
def computed(monkeypatch):
    """The numbers of the starts that this process computes."""
    numbers, compute = [], SearchProblem.compute

    def counting(self, starts, *rest):
        rows = compute(self, starts, *rest)
        numbers.extend(starts[: len(rows)].tolist())
        return rows

    monkeypatch.setattr(SearchProblem, "compute", counting)
    return numbers


def run(work, starts, store=None):
    work.write(JOB.format(starts))
    return run_job("job.toml", store or work.store, device="cpu")["s"]


@pytest.mark.mpi
def test_any_number_of_ranks_finds_what_find_code_does(work, cli):
    work.write(JOB.format(5) + 'M = [4, "full"]')
    assert "only the best found" in work.run(ranks=3)
    found, data = find_code(channels.loss(0.9), photons=7, starts=5), work.results()
    np.testing.assert_array_equal(load_starts(work.store, eta=0.9), found.infidelities)
    np.testing.assert_array_equal(load_code(work.store, eta=0.9).words, found.code.words)
    point = data.sel(eta=0.9, M="full").squeeze()
    assert point.infidelity[0] == found.result.infidelity
    np.testing.assert_array_equal(point.starts_at_best, [found.starts_at_best, np.nan])
    assert "0 to compute" in work.run() and "only the best found" in cli("status", work.store)
    assert "4 found codes solved again" in cli("verify", work.store)
    assert not list(work.store.glob("_sweep_engine/blocks/*"))


def test_raising_starts_computes_only_the_new_ones(work, cli, computed):
    first = run(work, 1).infidelity.values[0]
    computed.clear()
    more = run(work, 4)
    assert sorted(computed) == [1, 1, 2, 2, 3, 3] and (more.infidelity[0] <= first).all()
    assert "Nothing wrong" in cli("verify", work.store)  # the recovery is the new code's
    computed.clear()
    assert (run(work, 2).starts_tried[0] == 4).all() and not computed
    assert_same_numbers(more, run(work, 4, "fresh.zarr"))


def test_a_merge_keeps_the_search_with_more_starts(work, cli):
    _, more = run(work, 1, "few.zarr"), run(work, 4, "many.zarr")
    shutil.copytree("few.zarr", "grown.zarr")
    cli("merge", "many.zarr", "-o", "grown.zarr")
    cli("merge", "few.zarr", "many.zarr", "-o", "one.zarr")
    cli("merge", "many.zarr", "few.zarr", "-o", "other.zarr")
    for store in ("grown.zarr", "one.zarr", "other.zarr"):
        assert_same_numbers(more, work.results(store=store))
        label = more.code.values[0]
        recoveries = (load_recovery(each, code=label, eta=0.9) for each in (store, "many.zarr"))
        np.testing.assert_array_equal(*recoveries)
        assert len(load_starts(store, eta=0.9)) == 4 and "Nothing wrong" in cli("verify", store)


@pytest.mark.once
@pytest.mark.slow
def test_a_killed_run_keeps_its_finished_starts(work, cli, computed):
    work.write('[sweep.s]\ncode = {kind="search", photons=7, starts=6}\nchannel="loss"\neta=0.9')
    process = work.start_run(hang_after=2)
    (key,) = wait_until(lambda: read_progress(work.store))
    wait_until(lambda: len(read_tables(work.store, key)["search-starts-v1"]) == 2)
    process.send_signal(signal.SIGKILL)
    work.finish(process, None)
    assert "2/6 starts" in cli("status", work.store)
    run_job("job.toml", work.store, device="cpu")
    assert sorted(computed) == [2, 3, 4, 5]
    expected = find_code(channels.loss(0.9), photons=7, starts=6).infidelities
    np.testing.assert_array_equal(load_starts(work.store), expected)


@pytest.mark.parametrize(
    "space",
    [
        "photons = 3, modes = 3",
        "qubits = 5, symmetric = true",
        "dims = [3], logical_dim = 3",
        "dims = [2, 3]",
    ],
)
def test_exported_words_are_read_back(work, cli, space):
    rest = '\nchannel = "loss"\neta = 0.9\nrtol = 1e-4'
    work.write(f'[sweep.s]\ncode = {{ kind = "search", starts = 1, {space} }}{rest}')
    found = run_job("job.toml", work.store)["s"].infidelity.item()
    path = cli("export", work.store, "--words", "words").strip()
    work.write(f'[sweep.s]\ncode = {{ kind = "file", path = "{path}" }}{rest}')
    assert run_job("job.toml")["s"].infidelity.item() == pytest.approx(found, rel=2e-4)
    assert "s_code_1.png" in cli("plot", work.store)


def test_a_start_may_be_a_users_file_and_edits_are_noticed(work):
    np.save("words.npy", codes.leung().words)
    start = '{ kind = "file", path = "words.npy" }'
    work.write(
        f'[sweep.s]\ncode = {{ kind = "search", qubits = 4, starts = 0, start = {start} }}\n'
        'channel = "amplitude_damping"\ngamma = 0.1'
    )
    known = solve(codes.leung(), channels.amplitude_damping(0.1)).infidelity
    assert run_job("job.toml", work.store)["s"].infidelity.item() < known
    np.save("words.npy", codes.leung().words[::-1, ::-1])
    with pytest.raises(InputError, match="changed"):
        run_job("job.toml", work.store)


def test_verify_notices_wrong_or_missing_words_and_a_run_mends_those(work, cli):
    before = run(work, 2)
    key = Store(work.store).sweep("s").grid.key(0, 0, 0)
    arrays = SavedArrays(work.store).load("code", key)
    SavedArrays(work.store).discard({("code", key)})
    packs.PackWriter(work.store).save([("code", key, arrays | {"words": np.eye(8, 2) + 0j})])
    assert "is now" in cli("verify", work.store, status=1)
    SavedArrays(work.store).discard({("code", key)})
    assert "saved code is missing" in cli("verify", work.store, status=1)
    assert_same_numbers(before, run(work, 2))
    assert "Nothing wrong" in cli("verify", work.store)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("dims = [2], logical_dim = 3", "do not fit"),
        ("dims = [9], n_mean = 0.1", "the least is 0.5"),
        ("qubits = 40", "too large"),
        ("qubits = 3, starts = [1, 2]", "starts must be one number"),
        ('qubits = 3, start = "leung"', "it has 4 qubits"),
        ('qubits = 3, start = { kind = "search", qubits = 3 }', "no other search"),
    ],
)
def test_impossible_searches_are_refused_before_a_store_is_made(work, keys, words):
    work.write(f'[sweep.s]\ncode = {{ kind = "search", {keys} }}\nchannel = "loss"\neta = 0.9')
    with pytest.raises(InputError, match=words):
        run_job("job.toml", work.store)
    assert not work.store.exists()


def test_repair_searches_again_for_a_code_that_is_damaged(work, cli):
    before = run(work, 2)
    (record, *_) = (x[0] for (kind, _), x in packs.index(work.store).items() if kind == "code")
    content = bytearray(record.path.read_bytes())
    content[record.start + record.size - 5] ^= 1
    record.path.write_bytes(content)
    assert "--repair" in work.run(status=2)
    assert "1 to compute" in work.run("--repair")
    assert_same_numbers(before, work.results())
    assert "Nothing wrong" in cli("verify", work.store)


def test_arrays_do_not_outlive_an_earlier_code_that_was_lost(work):
    """Otherwise a later search with as few starts, for other noise, would take them for its own."""
    loss = "channels.loss(float(open('rate.txt').read()) * eta)"
    work.write(f"from sweep_engine import channels\nnoise = lambda eta: {loss}", "mine.py")
    work.write("1", "rate.txt")

    def search(starts, **keys):
        code = {"kind": "search", "photons": 3, "starts": starts}
        run_sweep(code, {"kind": "python", "target": "mine:noise"}, eta=0.9, store="a.zarr", **keys)

    search(1, save="spectrum")
    saved = SavedArrays(work.path / "a.zarr")
    (first_code,) = (x[0] for (kind, _), x in saved.records.items() if kind == "code")
    search(3)
    saved.discard_records({first_code})
    work.write("0.5", "rate.txt")
    search(1, recompute=True)
    with pytest.raises(InputError, match="no spectrum was saved"):
        load_spectrum("a.zarr")
