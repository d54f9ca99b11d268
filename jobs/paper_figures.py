"""Run paper.toml and paper_spectra.toml, and draw the paper's four figures.

python jobs/paper_figures.py [FOLDER]
"""

import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep_engine import load_spectrum, open_results, plot
from sweep_engine.analysis.figures import names, style
from sweep_engine.analysis.figures.truncation import (
    TRUNCATION_LABEL,
    mark_auto_rule,
    truncation_curve,
)

OPTIMA, SPECTRA = "results/paper.zarr", "results/paper_spectra.zarr"
LOSS = r"loss $1-\eta$"
INFIDELITY = names.label_of_variable("infidelity")
GKP = r"GKP, $\bar n = 10$, $\bar n_\mathrm{th} = 1$"


def bounds() -> Figure:
    figure, (left, right) = style.panels(2)
    shor = open_results(OPTIMA, "shor").squeeze()
    gkp = open_results(OPTIMA, "gkp").sel(M="full").squeeze()
    gkp = gkp.assign_coords(eta=1 - gkp.eta)
    for axes, data in ((left, shor), (right, gkp)):
        plot(data, axes, y=["infidelity", "infidelity_transpose", "infidelity_in_phase"])
        axes.set(xscale="linear", yscale="linear", xlim=(0, None), ylim=(0, None))
    left.set(xlabel=r"damping $\gamma$", title="(a) Shor, amplitude damping")
    right.set(xlabel=LOSS, title=f"(b) {GKP}")
    right.legend().remove()
    return figure


def truncation(axes: Axes, sweep: str, name: str, values: list[float]) -> None:
    for value, colour in zip(values, style.COLOURS, strict=False):
        point: dict[str, Any] = {name: value}
        m, error = truncation_curve(load_spectrum(SPECTRA, sweep, **point))
        axes.semilogy(m, error, color=colour, label=names.assignment(name, value))
    mark_auto_rule(axes)
    axes.set(xlabel=names.axis_label("M"), ylabel=TRUNCATION_LABEL, xlim=(0, None), ylim=(1e-4, 5))
    axes.legend()


def pca() -> Figure:
    figure, (left, right) = style.panels(2)
    truncation(left, "gkp", "eta", [0.87])
    left.set(title=f"(a) {GKP}", ylim=(1e-3, 5))
    data = open_results(OPTIMA, "gkp").sel(eta=slice(0.8, 1)).squeeze()
    auto, full, loss = data.sel(M="auto"), data.sel(M="full"), 1 - data.eta.values
    lowest = np.maximum(auto.infidelity - auto.pca_bound, 0)
    right.fill_between(loss, lowest, auto.infidelity, color="0.8", label="the paper's PCA bound")
    right.plot(loss, full.infidelity, color=style.COLOURS[0], label="all components")
    used = f"$M$ = {auto.m_used.min():.0f} to {auto.m_used.max():.0f}"
    right.plot(loss, auto.infidelity, "o", color=style.COLOURS[1], label=f"PCA, {used}")
    right.set(xlabel=LOSS, ylabel=INFIDELITY, title=f"(b) {GKP}", xlim=(0, None), ylim=(0, None))
    right.legend()
    return figure


def spectra(sweep: str, title: str, gammas: list[float]) -> Figure:
    figure, (axes,) = style.panels(1)
    truncation(axes, sweep, "gamma", gammas)
    axes.set_title(f"{title}, amplitude damping")
    return figure


def main(folder: Path) -> None:
    for job in ("paper.toml", "paper_spectra.toml"):
        command = [sys.executable, "-m", "sweep_engine", "run", str(Path(__file__).with_name(job))]
        if status := subprocess.run(command, check=False).returncode:
            sys.exit(status)
    folder.mkdir(parents=True, exist_ok=True)
    with style.look():
        figures = {
            "paper_1_bounds": bounds(),
            "paper_2_pca": pca(),
            "paper_3_shor": spectra("shor", "Shor", [0.05, 0.08]),
            "paper_4_eleven_qubit": spectra("eleven_qubit", "[[11,1,5]]", [0.1, 0.2]),
        }
        for name, figure in figures.items():
            for suffix in ("png", "pdf"):
                figure.savefig(folder / f"{name}.{suffix}")
            print(folder / f"{name}.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "figures"))
