import csv
import io
import shutil

import harness
import numpy as np
import pytest
import zarr

from sweep_engine import InputError, load_spectrum, open_results
from sweep_engine.analysis.figures.of_a_sweep import Appearance, sweep_figures
from sweep_engine.store.reader import Store

JOB = """
[sweep.modes]
code = [{ kind = "cat", alpha = [1.2, 1.6] }, "unencoded"]
channel = { kind = "thermal_loss", n_th = [0, 0.1] }
eta = [0.8, 0.9, 1]
M = [4, "full"]

[sweep.fixed]
code = [
    { kind = "leung", label = "=1+1" },
    { kind = "steane", label = "1-2" },
    { kind = "shor", label = 'é, "$"' },
]
channel = { kind = "amplitude_damping", gamma = 0.1 }
save = ["spectrum"]

[sweep.noiseless]
code = { kind = "repetition", n = [1, 3] }
channel = "bit_flip"
p = 0
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    place = harness.Workplace(tmp_path_factory.mktemp("study"))
    place.write(JOB)
    place.run()
    return place


def test_open_results_is_what_plain_xarray_reads(study):
    ours, plain = open_results(study.store, sweep="modes"), study.results("modes")
    assert set(ours.coords) == set(plain.coords) and set(ours) == set(plain)
    for name in ours.variables:
        np.testing.assert_array_equal(ours[name], plain[name].astype(ours[name].dtype))
    with pytest.raises(InputError, match="modes, fixed, noiseless"):
        open_results(study.store)
    with pytest.raises(InputError, match='Did you mean "modes"'):
        open_results(study.store, "mode")


def test_parameters_become_dimensions(study):
    flat, data = open_results(study.store, "modes"), open_results(study.store, "modes", dims=True)
    assert dict(data.sizes) == {"code": 2, "alpha": 2, "channel": 1, "n_th": 2, "eta": 3, "M": 2}
    expected = flat.infidelity.sel(code="cat(alpha=1.6)", channel="thermal_loss(n_th=0.1)")
    found = data.infidelity.sel(code="cat", alpha=1.6, channel="thermal_loss", n_th=0.1)
    np.testing.assert_array_equal(found, expected)
    bare = data.infidelity.sel(code="unencoded")
    assert (bare == bare.isel(alpha=0)).all()
    assert data.identical(open_results(study.store, "modes", dims=["alpha", "n_th"]))
    with pytest.raises(InputError, match='Did you mean "alpha"'):
        open_results(study.store, "modes", dims="alpah")


def test_export_keeps_every_digit(study, cli):
    rows = list(csv.DictReader(io.StringIO(cli("export", study.store, "--sweep", "modes"))))
    data = open_results(study.store, "modes")
    assert len(rows) == data.status.size
    for row in rows:
        point = data.sel(
            code=row["code"], channel=row["channel"], eta=float(row["eta"]), M=row["M"]
        )
        assert float(row["infidelity"]) == point.infidelity and int(row["m_used"]) == point.m_used
        assert float(row["n_th"]) == point.n_th


def test_exported_labels_stay_text(study, cli, tmp_path):
    cli("export", study.store, "-o", tmp_path / "all.csv")
    with (tmp_path / "all.csv").open(encoding="utf-8-sig") as stream:
        labels = [row["code"] for row in csv.DictReader(stream) if row["sweep"] == "fixed"]
    assert labels == ["'=1+1", "'1-2", 'é, "$"']


def test_loading_a_point_asks_for_what_is_missing(study):
    assert load_spectrum(study.store, "fixed", code="1-2").sum() == pytest.approx(1)
    with pytest.raises(InputError, match="say which code"):
        load_spectrum(study.store, "fixed")
    with pytest.raises(InputError, match=r"nearest is 0\.9"):
        load_spectrum(
            study.store, "modes", code="unencoded", channel="thermal_loss(n_th=0)", eta=0.91
        )


def test_plot_draws_what_suits_each_sweep(study, cli, tmp_path):
    cli("plot", study.store, "-o", tmp_path)
    modes = ["bounds", "comparison", "best", "truncation"]
    expected = [*(f"modes_{name}" for name in modes), "fixed_infidelity", "fixed_truncation"]
    assert {path.stem for path in tmp_path.glob("*.png")} == {
        *expected,
        "noiseless_bounds",
        "noiseless_comparison",
    }
    cli("plot", study.store, "-o", tmp_path, "--sweep", "fixed", "--format", "pdf")
    assert (tmp_path / "fixed_infidelity.pdf").read_bytes().startswith(b"%PDF")


def test_the_curves_are_the_stored_numbers(study):
    drawn = sweep_figures(Store(study.store), "modes", Appearance())
    figure = next(each.figure for each in drawn if each.suffix == "bounds")
    axes, point = (
        figure.axes[0],
        open_results(study.store, "modes").isel(code=0, channel=0).sel(M="full"),
    )
    assert axes.get_yscale() == "log"
    for line, name in zip(axes.lines, ("", "_transpose", "_in_phase"), strict=True):
        np.testing.assert_allclose(
            line.get_ydata(), [*point[f"infidelity{name}"].values[:2], np.nan]
        )


def test_a_partly_filled_store(study, cli, tmp_path):
    shutil.copytree(study.store, store := tmp_path / "part.zarr")
    status = zarr.open_array(store / "modes" / "status", mode="r+")
    status[...] = np.random.default_rng(0).random(status.shape) < 0.2
    zarr.open_array(store / "fixed" / "status", mode="r+")[...] = 0
    assert open_results(store, "modes").infidelity.count() == status[...].sum()
    output = cli("plot", store, "-o", tmp_path)
    assert "modes_bounds.png" in output and "fixed: nothing is computed yet" in output
