"""One command, one table."""

import os
import platform
from pathlib import Path

import click

from sweep_engine.engine.placement import THREAD_VARIABLES
from sweep_engine.errors import InputError

PARTS = (
    "grids",
    "peers",
    "reach",
    "answers",
    "growth",
    "large_codes",
    "surface_code",
    "unequal",
    "device",
    "engine",
    "kills",
    "python",
    "records",
)


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--device", type=click.Choice(["cpu", "gpu"]), default="cpu", help="For our solver.")
@click.option("--threads", type=click.IntRange(min=1), default=1, help="For every method alike.")
@click.option("--cap", type=float, default=90.0, help="Seconds that a baseline may take.")
def main(parts: tuple[str, ...], device: str, threads: int, cap: float) -> None:
    """Measure PARTS, or all of them, and print a Markdown table."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))  # before NumPy starts

    import numpy as np

    from benchmarks import (
        answers,
        engine,
        grids,
        kills,
        large_codes,
        peers,
        reach,
        records,
        stand_in,
    )
    from sweep_engine.devices.cpu import CPU
    from sweep_engine.devices.gpu import Gpu

    try:
        chosen = Gpu() if device == "gpu" else CPU
    except InputError as error:
        raise click.UsageError(str(error)) from None
    rows = {
        "grids": grids.run(device),
        "device": stand_in.run(),
        "peers": peers.run(chosen, cap),
        "reach": reach.measured(reach.POINTS, device),
        "answers": answers.run(device),
        "growth": reach.growth(device),
        "large_codes": large_codes.run(device),
        "surface_code": large_codes.surface_code(device),
        "unequal": large_codes.unequal(device),
        "engine": engine.run(),
        "kills": kills.run(),
        "python": grids.from_python(device),
        "records": records.run(device, cap),
    }
    click.echo(f"{_processor()}, {os.cpu_count()} cores; NumPy {np.__version__}")
    click.echo(f"threads: {threads}; device: {chosen.name}\n")
    click.echo("| Problem | Measure | Result | Target |\n|---|---|---|---|")
    last = None
    for part in parts or PARTS:
        for row in rows[part]:
            verdict = "" if row.met is None else ": met" if row.met else ": **missed**"
            problem, last = "" if row.problem == last else row.problem, row.problem
            click.echo(f"| {problem} | {row.measure} | {row.result} | {row.target}{verdict} |")


if __name__ == "__main__":
    main()
