"""The portrait of a code that a search has found.

It has a column for each codeword. The first row shows the codeword's amplitudes in the basis of the
space that was searched. For a single bosonic mode, a second row shows its Wigner function.
`of_a_sweep.py` draws a portrait for a few of a sweep's searched points.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from scipy.special import eval_genlaguerre, gammaln, xlogy

from sweep_engine.analysis.figures import names, style
from sweep_engine.codes.search_space import Search
from sweep_engine.job.grid import Grid, Place
from sweep_engine.search.best import Best

# More than these would not fit across the figure.
_MOST_CODEWORDS = 4
_MOST_NAMED_STATES = 32

_INVISIBLE_AMPLITUDE = 2e-3
"""If every imaginary part is below this, its bars would not be seen, and are left out."""
_NEGLIGIBLE_AMPLITUDE = 1e-6
"""A Wigner function ignores the Fock levels beyond the last amplitude that exceeds this."""
_TAIL_WEIGHT = 5e-3
"""The picture of phase space covers all Fock levels but a tail of this weight."""
_WIGNER_SAMPLES = 161
"""The samples along x and along p. The number is odd, so that the origin is among them."""


def portrait(best: Best, grid: Grid, case: Place) -> Figure:
    """Draw the first few codewords of a found code.

    Args:
        best: What the search has found.
        grid, case: The sweep and the place in it, for the figure's heading.
    """
    space = best.space
    codewords = best.words.T[:_MOST_CODEWORDS]
    is_one_mode = len(space.dims) == 1 and not space.symmetric
    row_heights = [1, 1.5] if is_one_mode else [1]
    size_inches = (3.8 * len(codewords), 0.5 + 2.8 * len(row_heights))
    figure = Figure(figsize=size_inches, layout="constrained")
    panels = figure.subplots(
        len(row_heights), len(codewords), squeeze=False, height_ratios=row_heights
    )
    for number, codeword in enumerate(codewords):
        _draw_amplitudes(panels[0, number], codeword, space)
        panels[0, number].set_title(rf"$|{number}_L\rangle$")
    if is_one_mode:
        _draw_wigner_functions(figure, panels[1], codewords)
    start_count = len(best.infidelities)
    result = f"best found in {start_count} starts: $1-F$ = {best.infidelities.min():.6g}"
    if len(codewords) < best.words.shape[1]:
        result += f"; the first {len(codewords)} of {best.words.shape[1]} codewords"
    code, channel, noise = grid.name_of(case)
    heading = names.names_of(map(names.Label.parse, (code, channel)), {})
    heading += [names.assignment(grid.axis, noise)] if grid.axis else []
    figure.suptitle(f"{'; '.join(heading)}\n{result}", fontsize="medium")
    return figure


def wigner(codeword: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Return the Wigner function of a pure state of one mode, on a square grid.

    With α = (x + ip)/√2 and r = 4|α|², the amplitudes c_n give

        W = (1/π) Σ_k w_k Re[e^(ik arg α) Σ_n c_n c*_(n+k) (−1)^n f_nk(r) L_n^k(r)],

    where f_nk(r) = √(n! r^k e^(−r) / (n+k)!) and L_n^k is a generalised Laguerre polynomial. Each k
    is one diagonal of the density matrix. Its weight w_k is 1 for k = 0, and otherwise 2, which
    accounts for the conjugate diagonal.

    Args:
        codeword: (levels,) the amplitudes in the Fock basis.
        axis: (samples,) the values of x, and also of p, where x = (a + a†)/√2.

    Returns:
        (samples, samples) W[p, x]. Its integral over x and p is 1.
    """
    alpha = (axis + 1j * axis[:, None]) / np.sqrt(2)
    # The sum over n depends only on |α|, so it is done once for each distinct value of r.
    r, index_of_r = np.unique(4 * np.abs(alpha) ** 2, return_inverse=True)
    last_level = np.flatnonzero(np.abs(codeword) > _NEGLIGIBLE_AMPLITUDE)[-1]
    codeword = codeword[: last_level + 1]
    total = np.zeros(alpha.shape)
    for k in range(len(codeword)):
        n = np.arange(len(codeword) - k)[:, None]
        # Factorials and powers would overflow, so f is formed from their logarithms.
        f = np.exp((gammaln(n + 1) - gammaln(n + k + 1) + xlogy(k, r) - r) / 2)
        diagonal = codeword[: len(n)] * codeword[k:].conj()
        radial = diagonal @ ((-1.0) ** n * f * eval_genlaguerre(n, k, r))
        term = radial[index_of_r].reshape(alpha.shape) * np.exp(1j * k * np.angle(alpha))
        weight = 2 if k else 1
        total += weight * term.real
    return total / np.pi


def _draw_wigner_functions(figure: Figure, panels: np.ndarray, codewords: np.ndarray) -> None:
    populations = (np.abs(codewords) ** 2).mean(axis=0)
    weight_from_level = populations[::-1].cumsum()[::-1]
    level_count = np.count_nonzero(weight_from_level > _TAIL_WEIGHT)
    # The Fock state n reaches out to a radius of about √(2n), to which a margin is added.
    half_width = np.sqrt(2 * level_count) + 1
    axis = np.linspace(-1, 1, _WIGNER_SAMPLES) * half_width
    pictures = [wigner(codeword, axis) for codeword in codewords]
    norm = CenteredNorm(halfrange=np.abs(pictures).max())
    for axes, picture in zip(panels, pictures, strict=True):
        mesh = axes.pcolormesh(axis, axis, picture, cmap="RdBu_r", norm=norm, rasterized=True)
        axes.set(xlabel="$x$", ylabel="$p$", aspect="equal")
        axes.grid(visible=False)
    figure.colorbar(mesh, ax=panels, label="Wigner function", shrink=0.9)


def _draw_amplitudes(axes: Axes, codeword: np.ndarray, space: Search) -> None:
    states = np.arange(len(codeword))
    real_colour, imaginary_colour = style.colour(0), style.colour(1)
    if np.abs(codeword.imag).max() < _INVISIBLE_AMPLITUDE:
        axes.bar(states, codeword.real, color=real_colour, label="real part")
    else:
        width = 0.4
        axes.bar(states - width / 2, codeword.real, width, color=real_colour, label="real part")
        axes.bar(
            states + width / 2, codeword.imag, width, color=imaginary_colour, label="imaginary part"
        )
        axes.legend()
    axes.axhline(0, color="0.4", linewidth=0.6)
    axes.set_ylabel("amplitude")
    _label_basis_states(axes, space)


def _label_basis_states(axes: Axes, space: Search) -> None:
    counted_quantity = _quantity_that_numbers_the_states(space)
    if counted_quantity:
        axes.set_xlabel(counted_quantity)
        axes.locator_params("x", integer=True)
    elif len(space.states) <= _MOST_NAMED_STATES:
        separator = "," if max(space.dims) > 10 else ""  # A level may then have two digits.
        states = [separator.join(map(str, levels)) for levels in space.subsystem_levels.T]
        axes.set_xticks(range(len(states)), states, rotation=90, fontsize=7)
    else:
        axes.set_xlabel("basis state, with the first subsystem most significant")


def _quantity_that_numbers_the_states(space: Search) -> str | None:
    if space.symmetric:
        return "qubits in state 1"
    if len(space.dims) == 1:
        return "photons"
    if space.is_spin:
        return "photons in the first mode"
    return None
