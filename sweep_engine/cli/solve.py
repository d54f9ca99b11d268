"""`sweep-engine solve` computes one point, which `job/one_point.py` reads from its arguments."""

import warnings
from typing import Any

import click

from sweep_engine import exit_status
from sweep_engine.cli import common

_ALWAYS_SHOWN = ("infidelity", "infidelity_floor", "average_infidelity", "infidelity_transpose")


@click.command("solve", short_help="Compute one point, with no job file and no store.")
@click.argument("code")
@click.argument("channel")
@click.argument("assignments", nargs=-1, metavar="[NAME=VALUE]...")
@common.device_option
def command(code: str, channel: str, assignments: tuple[str, ...], device: str) -> int:
    """Compute the best recovery of CODE from CHANNEL, and print its certified bracket.

    Each is a kind with any parameters in brackets, a file, or a "module:function". NAME=VALUE gives
    the noise, or M, method, rtol, report, recovery or designed_for.

    \b
      sweep-engine solve leung amplitude_damping gamma=0.1
      sweep-engine solve "cat(alpha=2)" loss eta=0.9
      sweep-engine solve leung amplitude_damping gamma=0.1 designed_for=gamma=0.05
    """
    from sweep_engine.api.finding import search_in
    from sweep_engine.api.points import solve
    from sweep_engine.errors import InputError, at, describe
    from sweep_engine.formatting import columns
    from sweep_engine.job.one_point import one_point
    from sweep_engine.tasks.kinds import reported_variables
    from sweep_engine.tasks.scored import ScoredRecovery

    sweep = one_point(code, channel, assignments)
    if sweep.save:
        raise InputError("save needs a store. Use a job.")
    built: list[Any] = []
    for entry in (*sweep.codes, *sweep.channels):
        with at(entry.place):
            try:
                built.append(entry.build(sweep.noise(0)))
            except (Exception, SystemExit) as error:  # A user's function may raise anything.
                raise InputError(describe(error)) from None
    built_code, built_channel = built
    settings = sweep.settings
    found = None
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # They are notes too.
        if sweep.codes[0].starts:
            found = search_in(built_code, built_channel, settings.rtol, device)
            built_code = found.code
        result = solve(
            built_code,
            built_channel,
            sweep.ms[0],
            settings.method,
            rtol=settings.rtol,
            device=device,
            report=settings.report,
        )

    click.echo(sweep.grid.describe(0, 0, 0))
    names = [*_ALWAYS_SHOWN, *reported_variables(settings.report)]
    if result.gap_to_optimum is not None:
        names += ScoredRecovery.variables
    click.echo("\n".join(columns([[name, f"{getattr(result, name):.9e}"] for name in names], "  ")))
    if found:
        click.echo(found)
    for note in result.notes:
        click.echo(f"note: {note}", err=True)
    if not result.converged:
        click.echo("It did not converge: the bracket holds, but is wider than asked.", err=True)
    return exit_status.ALL_DONE if result.converged else exit_status.SOME_FAILED
