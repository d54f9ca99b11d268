"""Edits of a user's function, of what it imports and of what it reads, with each advised remedy."""

import importlib
import signal
import sys

import numpy as np
import pytest
from harness import contents

from sweep_engine import (
    InputError,
    channels,
    codes,
    find_code,
    load_code,
    load_spectrum,
    load_starts,
    open_results,
    run_job,
    run_sweep,
    solve,
    spectrum,
)

LEUNG = {0.05: 0.003124, 0.1: 0.012483, 0.2: 0.049655}
"""Under amplitude damping."""
TARGET = {"kind": "python", "target": "mine:noise"}
MODULE = """
from pathlib import Path
from calibration import SCALE
from sweep_engine import channels

def noise(gamma):
    return channels.amplitude_damping({} * SCALE * float(Path("rate.txt").read_text()) * gamma)
"""
PLACES = ["module", "import", "data"]


def write(work, place=None, factor=1):
    """The function damps by `factor` times gamma, and that is set in the given place."""
    in_module, in_import, in_data = (factor if place == each else 1 for each in PLACES)
    work.write(MODULE.format(in_module), "mine.py")
    work.write(f"SCALE = {in_import}", "calibration.py")
    work.write(str(in_data), "rate.txt")


def leung(gamma):
    return pytest.approx(LEUNG[gamma], abs=1e-6)


@pytest.mark.parametrize("as_an_object", [False, True])
@pytest.mark.parametrize("place", PLACES)
def test_an_edit_in_a_notebook_is_refused_and_then_recomputed(work, place, as_an_object):
    def run(**flags):
        if as_an_object:
            channel = {"mine": channels.python("mine:noise", gamma=0.05)}
            return run_sweep("leung", channel, store="a.zarr", **flags).infidelity.item()
        return run_sweep("leung", TARGET, gamma=[0.05], store="a.zarr", **flags).infidelity.item()

    write(work)
    assert run() == leung(0.05)
    write(work, place, 2)
    before = contents(work.path / "a.zarr")
    with pytest.raises(InputError, match=r"changed.*--recompute"):
        run()
    assert contents(work.path / "a.zarr") == before
    assert run(recompute=True) == leung(0.1)
    assert run() == leung(0.1)


def test_two_jobs_may_each_have_a_module_of_one_name(work):
    path, modules = list(sys.path), set(sys.modules)
    for folder, factor in (("a", 1), ("b", 2)):
        (work.path / folder).mkdir()
        work.write(MODULE.format(1), f"{folder}/mine.py")
        work.write(f"SCALE = {factor}", f"{folder}/calibration.py")
        work.write("1", "rate.txt")
        channel = '{ kind = "python", target = "mine:noise" }'
        work.write(
            f'[sweep.s]\ncode = "leung"\nchannel = {channel}\ngamma = 0.1', f"{folder}/j.toml"
        )
        assert run_job(f"{folder}/j.toml")["s"].infidelity.item() == leung(0.1 * factor)
    assert sys.path == path
    assert not {"mine", "calibration"} & (sys.modules.keys() - modules)


def test_the_text_that_was_hashed_is_the_one_that_runs(work):
    """The module is edited after the job has been read, and before any point is computed."""
    write(work)
    edit = 'Path("calibration.py").write_text("SCALE = 2")\n    from calibration import SCALE'
    late_import = MODULE.format(1).replace("from calibration import SCALE\n", "")
    work.write(late_import.replace("return", f"{edit}\n    return"), "mine.py")
    assert run_sweep("leung", TARGET, gamma=0.1, store="a.zarr").infidelity.item() == leung(0.1)
    with pytest.raises(InputError, match="the module calibration"):
        run_sweep("leung", TARGET, gamma=0.1, store="a.zarr")


@pytest.mark.parametrize("place", PLACES)
def test_a_new_label_shares_no_code_or_array_with_the_old(work, cli, place):
    searched = {"kind": "search", "qubits": 3, "starts": 3, "label": "best"}
    keys = {"gamma": 0.1, "store": "a.zarr", "save": ["spectrum", "recovery"]}
    write(work)
    run_sweep(["leung", searched], {"v1": TARGET}, **keys)
    write(work, place, 4)
    data = run_sweep(["leung", searched], {"v2": TARGET}, **keys).sel(channel="v2")
    strong = channels.amplitude_damping(0.4)
    found = find_code(strong, qubits=3, starts=3)
    assert data.infidelity.sel(code="best").item() == pytest.approx(found.result.infidelity)
    assert load_starts("a.zarr", code="best", channel="v2") == pytest.approx(found.infidelities)
    saved = load_spectrum("a.zarr", code="leung", channel="v2")
    assert saved == pytest.approx(spectrum(codes.leung(), strong))
    assert load_starts("a.zarr", code="best", channel="v1").min() == pytest.approx(0.0295245, 1e-4)


@pytest.mark.parametrize(("place", "label"), [("import", "v2"), ("data", "v2"), ("data", "v1")])
@pytest.mark.slow
def test_the_blocks_of_a_killed_run_are_not_used_after_an_edit(work, place, label):
    job = """
        [sweep.s]
        code = {{ kind = "surface", distance = 4 }}
        channel = {{ kind = "python", target = "mine:noise", label = "{}" }}
        gamma = 0.05
        rtol = 1e-4
    """
    write(work)
    work.write(job.format("v1"))
    process = work.start_run(hang_after=3)
    work.wait_for_blocks(3)
    process.send_signal(signal.SIGKILL)
    work.finish(process, None)
    write(work, place, 1.02)
    work.write(job.format(label))
    found = run_job("job.toml", work.store)["s"].sel(channel=label)
    expected = solve(codes.surface(4), channels.amplitude_damping(1.02 * 0.05), rtol=1e-4)
    assert found.infidelity.item() == pytest.approx(expected.infidelity, rel=1e-9)
    assert found.infidelity_floor.item() == pytest.approx(expected.infidelity_floor, rel=1e-9)


def test_more_starts_replace_all_of_a_points_variables(work):
    both = ["coherent_information", "pauli_rates"]
    for starts, report in ((1, both), (2, None), (2, both)):
        wanted = {"kind": "search", "dims": [9], "starts": starts, "seed": 29}
        data = run_sweep(wanted, "loss", eta=0.9, rtol=1e-3, report=report, store="a.zarr")
    expected = solve(load_code("a.zarr"), channels.loss(0.9), rtol=1e-3, report=both)
    assert data.coherent_information.item() == pytest.approx(0.97173, abs=1e-4)
    for name in ("infidelity", "coherent_information", "rate_x", "rate_y", "rate_z"):
        assert data[name].item() == pytest.approx(getattr(expected, name), rel=1e-6)


def test_a_function_with_no_seed_gets_a_warning_and_keeps_its_points(work):
    write(work)
    work.write("import random\n" + MODULE.format("random.uniform(0.5, 1)"), "mine.py")
    first = run_sweep("leung", TARGET, gamma=0.1, store="a.zarr")
    with pytest.warns(UserWarning, match="other values at each call.*seed"):
        again = run_sweep("leung", TARGET, gamma=[0.1, 0.2], store="a.zarr")
    assert again.sel(gamma=[0.1]).equals(first)


def test_data_that_is_edited_during_a_run_stops_it(work):
    """The two codes would otherwise be compared under different noise."""
    write(work)
    editing = "Path('rate.txt').write_text('2' if Path('edit').exists() else '1')\n    return first"
    work.write(MODULE.format(1).replace("return", "first =") + f"    {editing}", "mine.py")
    run_sweep("leung", TARGET, gamma=0.1, store="a.zarr")
    (work.path / "edit").touch()
    with pytest.raises(InputError, match="other values"):
        run_sweep(["leung", "steane"], TARGET, gamma=0.1, store="a.zarr")
    assert open_results("a.zarr").status.values.ravel().tolist() == [1, 0]


def test_rounding_in_a_function_is_no_edit(work):
    write(work)
    first = run_sweep("leung", TARGET, gamma=0.1, store="a.zarr")
    write(work, "data", np.nextafter(1, 2))
    assert run_sweep("leung", TARGET, gamma=0.1, store="a.zarr").equals(first)


@pytest.mark.parametrize(
    "importing",
    [
        "from lab import SCALE",
        "import sys\nsys.path.append('library')\nfrom lab import SCALE",
        "import importlib\nSCALE = importlib.import_module('l' + 'ab').SCALE",
    ],
    ids=["on the path", "put on the path", "by a computed name"],
)
def test_a_library_of_the_users_is_fresh_though_the_notebook_has_it(work, monkeypatch, importing):
    write(work)
    work.write(MODULE.format(1).replace("from calibration import SCALE", importing), "mine.py")
    (work.path / "library").mkdir()
    work.write("SCALE = 1", "library/lab.py")
    with monkeypatch.context() as patch:
        patch.syspath_prepend("library")
        imported = importlib.import_module("lab")
    monkeypatch.setattr(sys, "path", sys.path + ["library"] * ("sys.path" not in importing))
    del sys.modules["lab"]
    monkeypatch.setitem(sys.modules, "lab", imported)
    keys = {"gamma": 0.05, "store": "a.zarr"}
    assert run_sweep("leung", TARGET, **keys).infidelity.item() == leung(0.05)
    work.write("SCALE = 2", "library/lab.py")
    with pytest.warns(UserWarning, match="lab.SCALE has another value"):
        with pytest.raises(InputError, match="changed"):
            run_sweep("leung", TARGET, **keys)
        assert run_sweep("leung", TARGET, recompute=True, **keys).infidelity.item() == leung(0.1)


def test_a_function_that_now_raises_at_one_value_is_still_checked_at_the_others(work):
    lookup = "channels.amplitude_damping(eval(open('table.txt').read())[gamma])"
    work.write(f"from sweep_engine import channels\nnoise = lambda gamma: {lookup}", "mine.py")
    work.write("{0.01: 0.01, 0.05: 0.05}", "table.txt")
    run_sweep("leung", TARGET, gamma=[0.01, 0.05], store="a.zarr")
    work.write("{0.05: 0.1}", "table.txt")
    with pytest.warns(UserWarning, match="now fails at gamma = 0.01"):
        data = run_sweep("leung", TARGET, gamma=0.05, store="a.zarr", recompute=True)
    assert data.infidelity.sel(gamma=0.05).item() == leung(0.1)


def test_an_edit_shows_through_a_functions_jitter(work):
    write(work)
    work.write("import random\n" + MODULE.format("random.gauss(1, 1e-8)"), "mine.py")
    run_sweep("leung", TARGET, gamma=0.05, store="a.zarr")
    work.write("2", "rate.txt")
    data = run_sweep("leung", TARGET, gamma=0.05, store="a.zarr", recompute=True)
    assert data.infidelity.item() == leung(0.1)
