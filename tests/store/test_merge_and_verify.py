"""Shards, their merge, and the check of a whole store."""

import shutil

import harness
import numpy as np
import pytest
import zarr
from harness import SMALL, contents
from hypothesis import given
from hypothesis import strategies as st

from sweep_engine import StoreError, load_recovery, open_results, run_job, run_sweep
from sweep_engine.engine.shares import owners
from sweep_engine.store import groups, packs
from sweep_engine.store.saved import SavedArrays

JOB = """
[sweep.s]
code = ["leung", "shor", { kind = "stabilizer", path = "g.txt" }]
channel = ["amplitude_damping", { kind = "thermal_loss", n_th = 0.01, env_levels = 1 }]
gamma = [0.05, 0.1, 0.2]
M = [6, "full"]
save = ["spectrum", "recovery"]
[sweep.t]
code = "steane"
channel = ["depolarizing", "erasure"]
p = 0.1
save = ["recovery"]
[sweep.u]
code = { kind = "cat", alpha = 1.5 }
channel = { kind = "thermal_loss", n_th = 0.1, eta = 0.9 }
save = ["recovery"]
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    place = harness.Workplace(tmp_path_factory.mktemp("shards"))
    place.write(JOB)
    place.write("ZZI\nIZZ", "g.txt")
    for number in range(3):
        place.run("--shard", f"{number}/3")
    place.run()
    return place


@pytest.fixture
def copy(work, finished):
    shutil.copytree(finished.path, work.path, dirs_exist_ok=True)
    work.shards = sorted(work.path.glob("results/job.shards/*"))
    return work


@given(
    st.lists(st.sampled_from([1e-4, 3e-3, 0.01, 1, 50]), min_size=1, max_size=300),
    st.integers(1, 40),
)
def test_shares_cost_about_the_same(costs, total):
    loads = np.bincount(owners(np.array(costs), total), costs, total)
    assert len(loads) == total and loads.max() <= 1.1 * (sum(costs) / total + max(costs))


def assert_equal_stores(first, second):
    for name in "stu":
        ours, theirs = (open_results(x, name).drop_vars("seconds") for x in (first, second))
        assert ours.equals(theirs)
    ours, theirs = ({k: v[0].payload() for k, v in packs.index(x).items()} for x in (first, second))
    assert ours == theirs


def test_merged_shards_equal_one_run(copy, cli):
    done = sum(open_results(shard, "s").status for shard in copy.shards)
    assert len(copy.shards) == 3 and (done == 1).all()
    before = contents(copy.path / "results")
    cli("merge", *copy.shards[:2], "-o", "m.zarr")
    cli("merge", "m.zarr", *copy.shards[1:], "-o", "m.zarr")
    assert contents(copy.path / "results") == before
    assert_equal_stores(copy.path / "m.zarr", copy.store)
    assert "0 to compute" in copy.run("--store", "m.zarr")
    assert "Nothing wrong" in cli("verify", "m.zarr")
    assert "must be I/N" in copy.run("--shard", "3/3", status=2)


@pytest.mark.parametrize("version", [None, 1, 2])
@pytest.mark.parametrize("growth", ["value", "code"])
def test_a_merge_into_a_growing_store_keeps_every_number(work, cli, version, growth):
    if version:
        harness.unpack(work, version)
    else:
        work.write(SMALL)
        run_job("job.toml", work.store)
    before = open_results(work.store, "s")
    code, gamma = ("leung", 0.3) if growth == "value" else ("steane", 0.1)
    run_sweep(code, "amplitude_damping", gamma=gamma, sweep="s", store="new.zarr")
    said = cli("merge", "new.zarr", "-o", work.store)
    after = open_results(work.store, "s")
    assert after.sel(code=before.code, gamma=before.gamma, M=before.M).equals(before)
    assert after.status.sel(code=code, gamma=gamma, M="full") == 1
    assert "earlier jobs" not in said


class Killed(BaseException):
    pass


@pytest.mark.parametrize("swaps", range(3))
@pytest.mark.slow
def test_a_merge_survives_a_kill_at_each_swap(copy, cli, monkeypatch, swaps):
    swap, done = groups._swap_in, []

    def fatal(*arguments):
        if len(done) == swaps:
            raise Killed
        done.append(swap(*arguments))

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(groups, "_swap_in", fatal)
        cli("merge", *copy.shards, "-o", "m.zarr")
    cli("merge", *copy.shards, "-o", "m.zarr")
    assert_equal_stores(copy.path / "m.zarr", copy.store)


def test_format_1_merges_with_a_later_store(work, cli):
    harness.unpack(work, 1)
    before, old = contents(work.store), open_results(work.store, "s")
    work.write(SMALL.replace("0.1, 0.2", "0.3"))
    work.run("--store", "new.zarr")
    cli("merge", work.store, "new.zarr", "-o", "m.zarr")
    merged = open_results("m.zarr", "s")
    assert contents(work.store) == before and "Nothing wrong" in cli("verify", work.store)
    assert merged.infidelity.sel(code=old.code, gamma=old.gamma, M=old.M).equals(old.infidelity)
    assert merged.status.sel(code="five_qubit", gamma=0.3, M="full") == 1
    point = {"code": "shor", "gamma": 0.1, "M": "full"}
    np.testing.assert_array_equal(*(load_recovery(x, "s", **point) for x in ("m.zarr", work.store)))
    next(work.store.glob("_sweep_engine/recovery/*/*/*/c*")).unlink()
    assert "recovery is missing" in cli("verify", work.store, status=1)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.txt", "XXI\nIXX", "means one thing"),
        ("job.toml", JOB.replace("M =", "rtol = 1e-3\nM ="), "rtol"),
    ],
    ids=["label", "rtol"],
)
def test_different_meanings_are_not_merged(copy, cli, name, text, message):
    copy.write(text, name)
    copy.run("--store", "other.zarr", "--shard", "0/20")
    assert message in cli("merge", copy.store, "other.zarr", "-o", "m.zarr", status=2)
    assert "changed" in cli("merge", "other.zarr", "-o", copy.store, status=2)
    assert not (copy.path / "m.zarr").exists()


def test_a_sound_store_passes_and_is_left_alone(copy, cli):
    before = contents(copy.path)
    output = cli("verify", copy.store, "--sample", 100)
    assert "36 spectra, 36 recoveries on fresh noise, 36 computed again" in output
    assert "not checked" not in output and contents(copy.path) == before


@pytest.mark.parametrize("harm", ["chunk", "number", "payload", "header", "cut", "swap", "input"])
def test_verify_names_what_is_wrong(copy, finished, cli, harm):
    (pack,) = packs.files(copy.store)
    data, (name, (record,)) = (
        bytearray(pack.read_bytes()),
        next(x for x in packs.index(copy.store).items() if x[0][0] == "recovery"),
    )
    data[record.start + {"header": 20}.get(harm, record.size - 5)] ^= harm in ("payload", "header")
    pack.write_bytes(data[:-9] if harm == "cut" else data)
    if harm == "chunk":
        (copy.store / "s/residual/c.0.0.0.0").write_bytes(b"junk")
    if harm == "number":
        zarr.open_array(copy.store / "s/infidelity_transpose", mode="r+")[0, 0, 0, 1] = 0.5
    if harm == "swap":
        arrays = packs.arrays_in(record.payload())
        key = "kraus" if "kraus" in arrays else "tiles"
        arrays[key] = 0.5 * arrays[key]
        SavedArrays(copy.store).discard({name})
        packs.PackWriter(copy.store).save([(*name, arrays)])
    if harm == "input":
        copy.write("XXI\nIXX", "g.txt")
    messages = {
        "chunk": "residual",
        "number": "infidelity_transpose is now",
        "payload": "damaged",
        "swap": "recovery gives",
        "input": "have changed",
    }
    output = cli(
        "verify", copy.store, "--sample", 40 * (harm == "number"), "--job", "job.toml", status=1
    )
    assert messages.get(harm, "is missing") in output
    if harm == "payload":
        with pytest.raises(StoreError, match="damaged"):
            SavedArrays(copy.store).load(*name)
    if harm in ("header", "cut"):
        assert "is missing" in cli("status", copy.store)
    if harm in ("payload", "header", "cut"):
        copy.run(*["--repair"] * (harm == "payload"))
        assert_equal_stores(copy.store, finished.store)
