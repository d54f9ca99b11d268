"""`plot`, on the user's own axes, and the command that is built on it."""

import warnings

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from sweep_engine import InputError, best, open_results, plot, run_sweep
from sweep_engine.analysis.figures import names, style
from sweep_engine.analysis.figures.of_a_sweep import Appearance, sweep_figures
from sweep_engine.store.reader import Store


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("figures") / "s.zarr"
    cats = {"kind": "cat", "alpha": {"start": 1, "stop": 2.6, "num": 17}, "legs": [4, 6, 8]}
    run_sweep(["unencoded", cats], "loss", gamma=[0.01, 0.05, 0.1, 0.3], store=path, sweep="cats")
    cavities = {"kind": "cavity", "kappa": 1, "kappa_phi": [0.01, 0.1, 1, 10]}
    binomials = {"kind": "binomial", "order": [1, 2], "spacing": 1}
    run_sweep(
        ["unencoded", binomials], cavities, time=[0.003, 0.03, 0.3], store=path, sweep="plane"
    )
    return path


def drawn(data, **options):
    axes = Figure().add_subplot()
    assert plot(data, axes, **options) is axes
    axes.figure.draw_without_rendering()
    return axes


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def curves(axes):
    return {line.get_label(): line for line in axes.lines if len(line.get_xdata())}


def test_no_curve_is_dropped_and_the_best_are_named(store):
    data = open_results(store, "cats")
    axes = drawn(data)
    heights = {tuple(line.get_ydata()) for line in axes.lines}
    assert all(tuple(row) in heights for row in data.infidelity.squeeze().values)
    named = [curves(axes)[name].get_ydata() for name in legend(axes) if name in curves(axes)]
    np.testing.assert_array_equal(np.min(named, axis=0), data.infidelity.min("code").squeeze())
    assert f"{52 - len(named)} other curves" in legend(axes)
    assert "certified bracket" not in legend(axes)


def test_a_size_or_a_parameter_as_the_axis(store):
    data = open_results(store, "cats").sel(gamma=0.1)
    for x in ("mean_photons", "alpha"):
        axes = drawn(data, x=x)
        assert legend(axes) == ["unencoded", "cat, 4 legs", "cat, 6 legs", "cat, 8 legs"]
        six_legs = data.isel(code=(data.legs == 6).values).sortby(x)
        line = curves(axes)["cat, 6 legs"]
        np.testing.assert_array_equal(line.get_xdata(), six_legs[x])
        np.testing.assert_array_equal(line.get_ydata(), six_legs.infidelity.squeeze())
    unfolded = open_results(store, "cats", dims=True).sel(gamma=0.1, legs=6)
    np.testing.assert_array_equal(drawn(unfolded).lines[1].get_ydata(), line.get_ydata())
    with pytest.raises(InputError, match='Did you mean "mean_photons"'):
        drawn(data, x="mean_photon")


def test_any_selection_can_be_drawn(store):
    data = open_results(store, "plane")
    unfolded = open_results(store, "plane", dims=True)
    for selection in (
        data.squeeze(),
        data.infidelity.isel(code=1, channel=0),
        data.isel(code=1, channel=0, time=0, M=0),
        data.isel(time=[1]),
        data.where(data.mean_photons < 2.5),
        unfolded.sel(code="binomial(spacing=1)", time=0.03),
        best(data).isel(channel=0),
        best(data).isel(channel=0, time=0),
    ):
        assert any(np.isfinite(line.get_ydata()).any() for line in drawn(selection).lines)


def test_a_break_even_cross_lies_where_the_lines_cross():
    data = run_sweep(["unencoded", "five_qubit"], "depolarizing", p=[0.02, 0.4])
    axes = drawn(data)
    assert axes.get_xscale() == "log"
    (cross,) = (line for line in curves(axes).values() if line.get_marker() == "x")
    x, y = np.log(cross.get_xydata()[0])
    for name in ("unencoded", "five-qubit"):
        assert np.interp(x, *np.log(curves(axes)[name].get_xydata().T)) == pytest.approx(y)


def test_maps(store):
    data = open_results(store, "plane")
    heat = drawn(data.isel(code=[0, 2]), x="time", y="kappa_phi")
    np.testing.assert_array_equal(heat.collections[0].get_array(), data.infidelity[2].squeeze())
    assert (
        legend(heat) == ["break-even"] and len(heat.collections) == 3
    )  # with two sets of contours

    winners = best(data).code.squeeze().values
    unfolded = best(open_results(store, "plane", dims="kappa_phi"))
    for axes in (drawn(data, x="time", y="kappa_phi"), drawn(unfolded)):
        cells = axes.collections[0].get_array()
        assert len(set(zip(cells.ravel(), winners.ravel(), strict=True))) == len(legend(axes)) > 1
        assert len(set(cells.ravel())) == len(set(winners.ravel()))


def test_the_users_settings_and_axes_are_respected(store):
    data = open_results(store, "plane").isel(channel=0, code=[1, 2])
    cycle = matplotlib.rcsetup.cycler(color=["red", "green"])
    with matplotlib.rc_context({"axes.prop_cycle": cycle, "lines.linewidth": 3}):
        axes = Figure().add_subplot(xlabel="mine", xscale="symlog")
        plot(data, axes, labels={"binomial(order=1, spacing=1)": "$K$"})
    assert [(c.get_color(), c.get_linewidth()) for c in axes.lines] == [("red", 3), ("green", 3)]
    assert (axes.get_xlabel(), axes.get_xscale(), legend(axes)[0]) == ("mine", "symlog", "$K$")
    axes.set_ylim(1e-12, 1)
    assert len([tick for tick in axes.get_yticks() if 1e-12 <= tick <= 1]) > 2


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("amplitude_damping", "amplitude damping"),
        ("loss_dephasing(sigma=0.0209127910518)", r"loss and dephasing, $\sigma = 0.0209$"),
        ("loss_dephasing(sigma=0.5*gamma)", r"loss and dephasing, $\sigma = 0.5\,\gamma$"),
        ("cav:cavity(t1=610, t2=inf)", r"cavity, $T_1 = 610$, $T_2 = \infty$"),
        ("sequence(loss, bit_flip(p=1e-05))", "loss, then bit flips, $p = 10^{-5}$"),
        ("my_code (new)", "my_code (new)"),
        ("$5 a $", r"\$5 a \$"),
    ],
)
def test_labels_are_mathematics_and_the_users_text_stays_text(label, name):
    assert names.names_of([names.Label.parse(label)], {}) == [name]


def test_curves_are_in_order_told_apart_and_never_unseen_in_silence(work):
    for deltas in ([0.5, 0.6], [0.50001]):
        with warnings.catch_warnings(action="ignore"):
            data = run_sweep(
                {"kind": "gkp", "delta": deltas}, "loss", eta=[0.8, 0.9], store="s.zarr"
            )
    assert legend(drawn(data)) == [rf"GKP, $\Delta = {d}$" for d in (0.5, 0.50001, 0.6)]
    perfect = {"kind": "stabilizer", "generators": "XX", "label": "perfect"}
    data = run_sweep(["unencoded", "leung", perfect], "bit_flip", p=[0.1, 0.2])
    data["infidelity"].loc["perfect"] = 0
    data["infidelity"].loc["leung"] = np.nan
    data["status"].loc["leung"] = 0
    assert legend(drawn(data))[:3] == ["unencoded", "Leung (not computed)", "perfect (zero)"]


def test_the_command_says_what_it_leaves_out_and_keeps_the_best(store):
    figures = {each.suffix: each for each in sweep_figures(Store(store), "cats", Appearance())}
    bounds = figures["bounds"]
    assert "9 of 52" in bounds.omission and "9 of 52" in bounds.figure.get_suptitle()
    titles = "".join(axes.get_title() for axes in bounds.figure.axes)
    winners = best(open_results(store, "cats")).squeeze()
    for alpha, legs in zip(winners.alpha.values, winners.legs.values, strict=True):
        assert rf"$\alpha = {alpha:g}$, {legs:g} legs" in titles
    assert figures["heatmap_alpha"].figure.axes[0].get_title() == "cat, 4 legs, loss"


def test_the_commands_options(store, cli, tmp_path):
    (tmp_path / "mine.mplstyle").write_text("savefig.dpi: 100\nfont.family: monospace")
    common = ["plot", store, "-o", tmp_path, "--sweep", "cats", "--where", "gamma=0.1"]
    options = ["--x", "mean_photons", "--y", "average_infidelity", "--size", "4x3", "--title", "T"]
    options += ["--label", "cat=Cat", "--ylim", 1e-3, 1, "--xscale", "log", "--xlabel", "photons"]
    cli(
        *common,
        *options,
        "--format",
        "svg",
        "--format",
        "png",
        "--style",
        tmp_path / "mine.mplstyle",
    )
    name = "cats_comparison_average_infidelity_by_mean_photons"
    assert imread(tmp_path / f"{name}.png").shape[:2] == (300, 400)
    svg = (tmp_path / f"{name}.svg").read_text("utf-8")
    assert "Cat, 6 legs" in svg and "photons" in svg and "SansMono" in svg
    for bad, message in [
        (["--size", "big"], "no size"),
        (["--title", r"$\nonsense$"], "cannot typeset"),
        (["--x", "code"], "cannot be an axis"),
        (["--y", "gain"], "pauli_rates"),
        (["--where", "alpha>9", "--where", "code=cat"], "no code meets"),
        (["--style", "nonsense"], "no style"),
    ]:
        assert message in cli(*common, *bad, status=2)


def test_options_for_the_variable_leave_the_axis_of_a_map_alone(store):
    appearance = Appearance(axes={"ylim": (1e-4, 1), "ylabel": "mine"})
    figures = {d.suffix: d.figure for d in sweep_figures(Store(store), "plane", appearance)}
    assert figures["comparison"].axes[0].get_ylim() == (1e-4, 1)
    assert figures["heatmap_kappa_phi"].axes[0].get_ylim()[1] > 10
    assert figures["heatmap_kappa_phi"].axes[0].get_ylabel() != "mine"


def test_a_style_may_ask_for_matplotlibs_own_defaults(tmp_path):
    (tmp_path / "plain.mplstyle").write_text("axes.grid: False")
    with style.look(str(tmp_path / "plain.mplstyle")):
        assert not matplotlib.rcParams["axes.grid"] and matplotlib.rcParams["xtick.top"]


def test_options_combine_or_are_refused_by_name(store):
    contenders = ["unencoded", "leung", "five_qubit"]
    data = run_sweep(contenders, "amplitude_damping", gamma=[0.01, 0.1], report="pauli_rates")
    assert "five-qubit" in legend(drawn(data, y="gain", envelope=True))
    assert len(drawn(data, y=["gain", "infidelity"]).lines) >= 6
    assert drawn(data, y="lifetime").get_ylabel().endswith("(rounds)")
    with warnings.catch_warnings(action="error"):
        drawn(data.sel(code=["unencoded"]), x="mean_photons")
    petz = run_sweep(contenders, "amplitude_damping", gamma=[0.01, 0.1], method="petz")
    assert "Petz" in drawn(petz).get_title()
    with pytest.raises(InputError, match="needs the brackets"):
        drawn(data.infidelity, envelope=True)
    with pytest.raises(InputError, match="two parameters"):
        drawn(open_results(store, "cats"), x="mean_photons", y="gamma")
    with pytest.raises(InputError, match="by name"):
        plot(data, "gamma")
