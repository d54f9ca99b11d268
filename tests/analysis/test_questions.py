"""The best code, sizes of codes, refined crossings, and the gain in lifetime."""

import csv
import io
import pickle

import numpy as np
import pytest
from harness import NOISE, unpack
from scipy.optimize import brentq

from sweep_engine import (
    InputError,
    best,
    channels,
    codes,
    crossings,
    gain,
    open_results,
    run_sweep,
    solve,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*no crossing")


def table(output):
    return list(csv.DictReader(io.StringIO(output)))


@pytest.fixture(scope="module")
def cats(tmp_path_factory):
    store = tmp_path_factory.mktemp("cats") / "cats.zarr"
    family = {"kind": "cat", "alpha": [1.2, 1.7, 2], "legs": [4, 8]}
    cavities = {"kind": "cavity", "kappa": 1, "kappa_phi": [0, 0.3]}
    run_sweep(["unencoded", family], cavities, time=[0.02, 0.1, 0.7], store=store, rtol=1e-4)
    return store


def test_the_best_code_is_the_least_of_all(cats, cli):
    data = open_results(cats)
    winners = best(data)
    assert "code" not in winners.dims and winners.proved.all()
    np.testing.assert_array_equal(winners.infidelity, data.infidelity.min("code"))
    np.testing.assert_array_equal(winners.code, data.infidelity.idxmin("code"))
    np.testing.assert_array_equal(winners.alpha, data.alpha.sel(code=winners.code))
    assert (winners.runner_up != winners.code).all()
    assert [row["code"] for row in table(cli("best", cats))] == winners.code.values.ravel().tolist()

    few_photons = best(data.where(data.mean_photons <= 2.1))
    assert few_photons.proved.all() and few_photons.mean_photons.max() <= 2.1
    rows = table(cli("best", cats, "--where", "mean_photons <= 2.1"))
    assert [row["code"] for row in rows] == few_photons.code.values.ravel().tolist()
    unfolded = best(open_results(cats, dims=True)).infidelity.min(["alpha", "legs"])
    np.testing.assert_array_equal(unfolded.squeeze(), winners.infidelity.squeeze())


def test_ties_overlaps_and_pending_codes_prove_nothing():
    data = run_sweep({"a": "leung", "b": "leung", "c": "unencoded"}, "loss", gamma=[0.1, 0.2])
    assert not best(data).proved.any() and best(data.sel(code=["a", "c"])).proved.all()
    for name, blank in (("infidelity", np.nan), ("infidelity_floor", np.nan), ("status", 0)):
        data[name].loc["b"] = blank
        data[name].loc[:, :, 0.2] = blank
    winners = best(data).squeeze()
    assert winners.code.values.tolist() == ["a", ""] and not winners.proved.any()
    with pytest.raises(InputError, match="whole dataset"):
        best(data.infidelity)


def test_every_sort_of_code_has_its_size(work, cli):
    np.save("words.npy", codes.binomial(2, 1).words)
    work.write("import numpy\ndef fock(n): return numpy.eye(n + 1)[[0, n]]", "mine.py")
    work.write(
        """
        [sweep.s]
        code = [
            "unencoded", "steane", "dual_rail", { kind = "cat", n_mean = 2 },
            { kind = "stabilizer", generators = ["-ZII", "IZZ"] },
            { kind = "file", path = "words.npy" },
            { kind = "python", target = "mine:fock", n = 3 },
            { kind = "search", photons = 2, starts = 1 },
        ]
        channel = "loss"
        eta = 0.9
        """
    )
    for shard in range(2):
        work.run("--shard", f"{shard}/2", "--store", f"{shard}.zarr")
    cli("merge", "0.zarr", "1.zarr", "-o", work.store)
    for data in (open_results(work.store), work.results()):
        np.testing.assert_array_equal(data.mean_photons, [0.5, 3.5, 1, 2, 2, 3, 1.5, np.nan])
        assert data.subsystems.values.tolist() == [1, 7, 2, 1, 3, 1, 1, 2]
    assert table(cli("export", work.store))[1]["subsystems"] == "7"


def test_a_stabilizer_codes_photons_need_no_codewords():
    for generators in (["-ZIII", "IZZI", "IXXX"], ["ZZI", "-IZZ", "ZII"][:2], ["ZZI", "-IZI"]):
        code = codes.stabilizer(generators)
        without_words = code.mean_photons
        assert without_words == pytest.approx(codes.Code(code.words, code.dims).mean_photons)


@pytest.mark.parametrize("version", [1, 2])
def test_old_stores_get_sizes_too(work, version):
    unpack(work, version)
    (store,) = work.path.rglob("*.zarr")
    checked = 0
    for group in store.glob("*/status"):
        data = open_results(store, group.parent.name)
        is_built_in = ~data.code_kind.isin(["python", "search", "object"])
        assert data.mean_photons[is_built_in].notnull().all()
        assert data.subsystems[is_built_in].notnull().all()
        checked += int(is_built_in.sum())
    assert checked


def five_qubit_failure(p):
    """The weights of the errors that the five-qubit code corrects under depolarizing noise."""
    counts = {0: 1, 1: 15, 3: 60, 4: 135, 5: 45}
    return 1 - sum(n * (p / 3) ** w * (1 - p) ** (5 - w) for w, n in counts.items())


def test_a_crossing_is_refined_to_its_tolerance(work, cli):
    exact = brentq(lambda p: five_qubit_failure(p) - p, 0.1, 0.2, xtol=1e-15)
    data = run_sweep(["unencoded", "five_qubit"], "depolarizing", p=[0.05, 0.3], store="s.zarr")
    (from_the_shell,) = table(cli("crossings", "s.zarr", "--tolerance", 1e-8))
    rows = [{name: float(from_the_shell[name]) for name in ("low", "high", "estimate")}]
    for selection in (data, data.squeeze(), pickle.loads(pickle.dumps(data))):
        rows.append(crossings(selection, tolerance=1e-8).iloc[0])
    for row in rows:
        assert row["low"] < exact < row["high"] <= row["low"] + 1e-8 * exact
        assert row["low"] < row["estimate"] < row["high"]


def test_refining_tightens_wide_brackets_and_takes_arrays_and_functions(work, cli):
    def excess(gamma):
        noise = channels.amplitude_damping(gamma)
        leung, bare = (solve(c, noise, rtol=1e-10) for c in (codes.leung(), codes.unencoded()))
        return leung.infidelity - bare.infidelity

    exact = brentq(excess, 0.3, 0.6, xtol=1e-12)
    contenders = {"unencoded": "unencoded", "mine": codes.leung().words}
    noise = lambda gamma: channels.amplitude_damping(gamma).kraus(2)  # noqa: E731
    row = crossings(run_sweep(contenders, noise, gamma=[0.2, 0.6], rtol=1e-2), tolerance=1e-6).iloc[
        0
    ]
    assert row.low < exact < row.high <= row.low + 1e-6 * exact

    work.write(NOISE, "noise.py")
    work.write(
        '[sweep.s]\ncode = ["unencoded", "leung"]\ngamma = [0.2, 0.6]\n'
        'channel = { kind = "python", target = "noise:damping" }'
    )
    work.run()
    calls = work.calls()
    assert "Give the job file" in cli("crossings", work.store, "--tolerance", 1e-4, status=2)
    assert work.calls() == calls
    (row,) = table(cli("crossings", "job.toml", "--tolerance", 1e-4))
    assert float(row["estimate"]) == pytest.approx(exact, rel=1e-4)


def test_crossings_of_the_coherent_information():
    """The hashing bound, and the value of Colmenarez, Huang, Diehl and Müller (2024)."""
    data = run_sweep(
        ["unencoded", "surface_9"], "bit_flip", p=[0.05, 0.2], report="coherent_information"
    )
    keys = {"variable": "coherent_information", "tolerance": 1e-6}
    assert crossings(data, **keys).estimate.item() == pytest.approx(0.10913, abs=1e-5)
    data = run_sweep("unencoded", "erasure", p=[0.1, 0.8], report="coherent_information")
    row = crossings(data, 0, **keys).iloc[0]
    assert row.low < 0.5 < row.high
    with pytest.raises(InputError, match='report = "coherent_information"'):
        crossings(run_sweep("leung", "erasure", p=[0.1, 0.2]), **keys)


def test_crossings_take_unfolded_parameters_and_keep_their_notes_short(cats, cli):
    def rows(data):
        return sorted(crossings(data).drop(columns="estimate").values.tolist())

    flat = rows(open_results(cats))
    assert flat
    for dims in (["kappa_phi"], ["alpha"], True):
        assert rows(open_results(cats, dims=dims)) == flat
    assert cli("crossings", cats).count("note: ") <= 6


def test_the_gain_follows_from_repeating_the_logical_channel(work, cli):
    contenders = [codes.unencoded(), codes.binomial(1, 1)]
    cavity = {"kind": "cavity", "t1": 610, "t2": 980}
    data = run_sweep(contenders, cavity, time=20, report="pauli_rates", rtol=1e-10, store="s.zarr")
    lives = gain(data).squeeze()
    assert [lives[f"lifetime_{p}"][0] for p in "xyz"] == pytest.approx([980, 980, 610], rel=1e-6)

    kraus = solve(contenders[1], channels.cavity(20, t1=610, t2=980), rtol=1e-10).logical_channel
    paulis = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    kept = [sum(np.trace(p @ k @ p @ k.conj().T) for k in kraus).real / 2 for p in paulis]
    expected = (1 / 610 + 2 / 980) / (-np.log(kept).sum() / 20)
    assert lives.gain.values == pytest.approx([1, expected], rel=1e-5)
    assert (lives.gain <= lives.gain_ceiling).all() and lives.gain_ceiling[1] < 1.01 * expected
    assert float(table(cli("gain", "s.zarr"))[1]["gain"]) == lives.gain[1]
    with pytest.raises(InputError, match='report = "pauli_rates"'):
        gain(run_sweep(contenders, cavity, time=20))


def test_lifetimes_say_whether_they_count_time_or_rounds():
    idle = {"kind": "relaxation", "time": 2, "t1": 100}
    noises = [idle, {"kind": "sequence", "steps": [idle, "identity"]}]
    lives = gain(run_sweep("unencoded", noises, t2=80, report="pauli_rates")).squeeze()
    assert lives.lifetime_unit.values.tolist() == ["time", "rounds"]
    assert lives.lifetime_z.values == pytest.approx([100, 50], rel=1e-5)
    assert not lives.lifetime.attrs
    following = {"kind": "relaxation", "t2": 80, "time": {"follows": "t1", "times": 0.02}}
    lives = gain(run_sweep("unencoded", following, t1=[50, 100], report="pauli_rates"))
    assert lives.lifetime_unit == "rounds" and np.allclose(lives.lifetime_z, 50, rtol=1e-5)


def test_a_selection_keeps_its_reference_and_tells_of_codes_of_unknown_size(work, cli):
    search = {"kind": "search", "dims": [5], "starts": 1}
    contenders = ["unencoded", codes.binomial(1, 1), search]
    data = run_sweep(contenders, "loss", gamma=[0.1, 0.5], report="pauli_rates", store="s.zarr")
    assert len(table(cli("gain", "s.zarr", "--where", "code=binomial"))) == 4
    assert len(table(cli("crossings", "s.zarr", "--where", "code=binomial"))) == 1
    assert "leaves out 1 code" in cli("best", "s.zarr", "--where", "mean_photons<=4")
    with pytest.warns(UserWarning, match="no computed value"):
        (crossing,) = crossings(data.where(data.mean_photons <= 4), tolerance=1e-4).itertuples()
    assert crossing.high - crossing.low < 1e-4 * crossing.estimate
