"""Certified optimal-recovery fidelity of quantum error-correcting codes.

Names are imported on first use, so that a rank loads only what it computes with.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sweep_engine.errors import InputError, StoreError, TooLargeError

if TYPE_CHECKING:
    from sweep_engine import channels, codes
    from sweep_engine.analysis.best import best
    from sweep_engine.analysis.datasets import (
        load_code,
        load_recovery,
        load_spectrum,
        load_starts,
        open_results,
    )
    from sweep_engine.analysis.figures.plotting import plot
    from sweep_engine.analysis.gain import gain
    from sweep_engine.api.dual import dual_representation
    from sweep_engine.api.finding import find_code
    from sweep_engine.api.points import coherent_information, kraus_weights, solve, spectrum
    from sweep_engine.api.refining import crossings
    from sweep_engine.api.sweeps import run_job, run_sweep
    from sweep_engine.solver.result import Result

__version__ = "0.2.0"
__all__ = [
    "InputError",
    "Result",
    "StoreError",
    "TooLargeError",
    "best",
    "channels",
    "codes",
    "coherent_information",
    "crossings",
    "dual_representation",
    "find_code",
    "gain",
    "kraus_weights",
    "load_code",
    "load_recovery",
    "load_spectrum",
    "load_starts",
    "open_results",
    "plot",
    "run_job",
    "run_sweep",
    "solve",
    "spectrum",
]

_HOMES = {
    "Result": "solver.result",
    "coherent_information": "api.points",
    "best": "analysis.best",
    "crossings": "api.refining",
    "gain": "analysis.gain",
    "plot": "analysis.figures.plotting",
    "dual_representation": "api.dual",
    "find_code": "api.finding",
    "kraus_weights": "api.points",
    "load_code": "analysis.datasets",
    "load_recovery": "analysis.datasets",
    "load_spectrum": "analysis.datasets",
    "load_starts": "analysis.datasets",
    "open_results": "analysis.datasets",
    "run_job": "api.sweeps",
    "run_sweep": "api.sweeps",
    "solve": "api.points",
    "spectrum": "api.points",
}


def __getattr__(name: str) -> Any:
    if name in ("channels", "codes"):
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
