"""Edited jobs, damage, and what is not ours."""

import json
import shutil

import harness
import known
import numpy as np
import pytest
from harness import SMALL

import sweep_engine
from sweep_engine import InputError, StoreError, channels, codes, open_results
from sweep_engine.job.grid import Grid
from sweep_engine.job.schema import CHUNK
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.store import packs


def test_an_edited_job_extends_the_store(work, cli):
    work.write(SMALL)
    work.run()
    before = work.results()
    work.write("""
        [sweep.new]
        code = "steane"
        channel = "erasure"
        p = 0.1
        [sweep.s]
        code = [{ kind = "repetition", n = 3 }, "leung"]
        channel = ["loss", "amplitude_damping"]
        gamma = [0.15, 0.2]
        M = [3, "full"]
    """)
    assert "1 done, 15 to compute" in cli("plan", "job.toml")
    assert "17 points, 16 to compute" in work.run()
    after = work.results()
    kept = after.sel(code=before.code, channel=before.channel, gamma=before.gamma, M=before.M)
    np.testing.assert_array_equal(kept.seconds, before.seconds)
    assert after.gamma.values.tolist() == [0.1, 0.15, 0.2]
    both = after.infidelity.sel(code="leung", gamma=0.2, M="full").values
    assert both[0] == pytest.approx(both[1], rel=1e-9)
    assert after.infidelity.sel(code="five_qubit", gamma=0.15).isnull().all()
    status = cli("status", work.store)
    assert "also holds 3 points of earlier jobs" in status
    assert ["s", "16", "16", "0", "0", "0"] in map(str.split, status.splitlines())


@pytest.mark.parametrize("change", ["parameter", "file", "module", "method", "rtol", "axis"])
def test_a_change_of_meaning_is_refused_until_recomputed(work, cli, change):
    np.save("words.npy", codes.leung().words)
    work.write("import numpy as np\ndef words():\n    return np.eye(4)[:, [0, 3]]\n", "mine.py")
    text = """
        [sweep.s]
        code = [
            { kind = "repetition", n = 3, label = "rep" },
            { kind = "file", path = "words.npy" },
            { kind = "python", target = "mine:words" },
        ]
        channel = "loss"
        gamma = 0.1
    """
    work.write(text)
    work.run()
    before = work.snapshot()
    if change == "file":
        np.save("words.npy", np.eye(16, 2))
    if change == "module":
        work.write((work.path / "mine.py").read_text().replace("3]", "2]"), "mine.py")
    old, new = {
        "parameter": ("n = 3", "n = 4"),
        "method": ("gamma", 'method = "adam_isometry"\ngamma'),
        "rtol": ("gamma", "rtol = 1e-3\ngamma"),
        "axis": ("gamma", "eta"),
    }.get(change, ("", ""))
    work.write(text.replace(old, new))
    output = work.run(status=2) if change == "file" else cli("plan", "job.toml", status=2)
    assert "changed" in output and "--recompute" in output and work.snapshot() == before
    assert f"{1 if change in ('parameter', 'file', 'module') else 3} to compute" in work.run(
        "--recompute"
    )
    work.run("--store", "fresh.zarr")
    harness.assert_same_numbers(work.results(), work.results(store="fresh.zarr"))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    place = harness.Workplace(tmp_path_factory.mktemp("finished"))
    place.write(SMALL)
    place.run()
    return place


@pytest.fixture
def copy(work, finished):
    shutil.copytree(finished.path, work.path, dirs_exist_ok=True)
    return work


@pytest.mark.parametrize(
    ("part", "harm"),
    [
        ("s/infidelity/c.0.0.0.0", "flip"),
        ("s/residual/c.0.0.0.0", "delete"),
        ("s/status/c.0.0.0.0", "cut"),
        ("s/status/c.0.0.0.0", "delete"),
        ("s/gamma/c.0", "flip"),
        ("s/code/c.0", "delete"),
        ("s/zarr.json", "cut"),
        ("zarr.json", "cut"),
    ],
)
def test_damage_is_found_and_repaired_on_request(copy, finished, cli, part, harm):
    data = bytearray((path := copy.store / part).read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data if harm == "flip" else data[:9])
    if harm == "delete":
        path.unlink()
    for output in (cli("status", copy.store, status=2), cli("plan", "job.toml", status=2)):
        assert "damaged" in output and "--repair" in output
    if "code" not in part:
        with pytest.raises(StoreError, match="damaged"):
            open_results(copy.store)
    copy.run("--repair")
    harness.assert_same_numbers(copy.results(), finished.results())


def test_missing_foreign_and_newer_stores_are_told_apart(copy, cli):
    (foreign := copy.path / "thesis").mkdir()
    (foreign / "chapter.tex").write_text("years of work")
    metadata = json.loads((copy.store / "zarr.json").read_text())
    metadata["attributes"]["sweep_engine"]["format"] = 99
    (copy.store / "zarr.json").write_text(json.dumps(metadata))
    for command in ("status", "export", "plot"):
        assert "no store at" in cli(command, "nowhere.zarr", status=2)
        assert "not a sweep-engine store" in cli(command, foreign, status=2)
        assert "not a sweep-engine store" in cli(command, foreign / "chapter.tex", status=2)
        assert "newer format 99" in cli(command, copy.store, status=2)
    assert "newer format" in copy.run("--repair", status=2)
    assert "left alone" in copy.run("--store", foreign, "--repair", "--recompute", status=2)
    assert [path.name for path in foreign.iterdir()] == ["chapter.tex"]


def test_an_empty_folder_becomes_the_store(work):
    work.store.mkdir(parents=True)
    work.write(SMALL)
    work.run()
    assert (work.results().status == 1).all()


@pytest.mark.mpi
@pytest.mark.once
def test_saved_arrays_reproduce_the_stored_numbers(work):
    text = """
        [sweep.s]
        code = ["leung", "shor"]
        channel = [{ kind = "amplitude_damping", gamma = 0.2 }, { kind = "bit_flip", p = 0.1 }]
        M = [6, "full"]
    """
    work.write(text)
    work.run()
    with pytest.raises(InputError, match="no spectrum was saved"):
        sweep_engine.load_spectrum(work.store, code="shor", channel="bit_flip(p=0.1)")
    work.write(text + '    save = ["spectrum", "recovery"]')
    work.run(ranks=2)
    data = open_results(work.store)
    noises = channels.amplitude_damping(0.2), channels.bit_flip(0.1)
    for name, code in (("leung", codes.leung()), ("shor", codes.shor())):
        for label, channel in zip(data.channel.values, noises, strict=True):
            point, noisy = {"code": name, "channel": label}, NoisyCode(code, channel).dense()
            for m in (6, "full"):
                recovery = sweep_engine.load_recovery(work.store, M=m, **point)
                stored = data.infidelity.sel(M=str(m), **point).item()
                assert known.infidelity_of(recovery, noisy) == pytest.approx(stored, rel=1e-10)
            spectrum = sweep_engine.load_spectrum(work.store, **point)
            np.testing.assert_allclose(spectrum, sweep_engine.spectrum(code, channel))
    records = [own[0] for own in packs.index(work.store).values()]
    saved = [packs.arrays_in(record.payload()) for record in records]
    assert sum("tiles" in arrays for arrays in saved) == 4, "Shor's are in block form"
    assert len(packs.files(work.store)) <= 2


@pytest.mark.parametrize(
    "shape", [(1, 1, 10**6, 1), (100, 10, 250, 4), (10**4, 1, 1, 100), (7, 3, 8193, 6)]
)
def test_a_million_points_need_few_chunks(shape):
    codes_, channels_, values, ms = ([None] * size for size in shape)
    chunks = Grid("s", codes_, channels_, "p", values, ms, "fixed_point", 1e-6).chunks()
    assert np.prod(chunks) <= CHUNK
    assert 13 * np.prod(np.ceil(np.divide(shape, chunks))) < 2500


def test_a_store_of_format_1_opens_whole_and_needs_nothing_computed(work):
    """The archive was written by the first release. It must never be regenerated."""
    harness.unpack(work, 1)
    data = open_results(work.store, "s")
    assert data.infidelity.sel(code="leung", gamma=0.1, M="full") == pytest.approx(
        0.012483299664, rel=1e-6
    )
    recovery = sweep_engine.load_recovery(work.store, "s", code="shor", gamma=0.1, M="full")
    noisy = NoisyCode(codes.shor(), channels.amplitude_damping(0.1)).dense()
    assert known.infidelity_of(recovery, noisy) == pytest.approx(0.0025303849192, rel=1e-6)
    assert " 0 to compute" in work.run()


def test_a_store_of_format_2_opens_whole_and_needs_nothing_computed(work, cli):
    """This archive must never be regenerated either."""
    harness.unpack(work, 2)
    assert "Nothing wrong" in cli("verify", work.store, "--sample", 100)
    recovery = sweep_engine.load_recovery(work.store, "s", code="shor", gamma=0.1, M="full")
    noisy = NoisyCode(codes.shor(), channels.amplitude_damping(0.1)).dense()
    assert known.infidelity_of(recovery, noisy) == pytest.approx(0.0025303849192, rel=1e-6)
    assert " 0 to compute" in work.run()


def test_a_store_of_format_3_opens_whole_and_still_notices_an_edit(work, cli):
    """Nor must this one. It has a search, and a function that reads a data file."""
    harness.unpack(work, 3)
    assert "8 spectra, 8 recoveries on fresh noise" in cli("verify", work.store)
    assert " 0 to compute" in work.run()
    work.write("2", "rate.txt")
    assert "returns other values" in work.run(status=2)


def test_a_store_of_format_1_extends(work):
    harness.unpack(work, 1)
    before, text = open_results(work.store, "s"), (work.path / "job.toml").read_text()
    work.write(text.replace("gamma = 0.1", "gamma = [0.1, 0.3]", 1))
    work.run()
    after = open_results(work.store, "s")
    assert after.sel(gamma=before.gamma).equals(before) and (after.status == 1).all()
    found = after.infidelity.sel(code="shor", gamma=0.3, M="full")
    assert found == pytest.approx(0.069446748001, rel=1e-6)
