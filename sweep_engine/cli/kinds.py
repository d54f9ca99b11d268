"""`sweep-engine list` prints what the registries know of each kind of code and channel."""

import inspect
import re
from typing import Any

import click

from sweep_engine.errors import InputError


@click.command("list", short_help="List the kinds of codes and channels, with their parameters.")
@click.argument("names", nargs=-1, metavar="[KIND]...")
def command(names: tuple[str, ...]) -> None:
    """List the kinds of codes and channels, with their parameters, or explain some of them."""
    from sweep_engine.job.entries import REGISTRIES

    for name in names:
        _explain(name)
    if names:
        return
    for noun, registry in REGISTRIES.items():
        click.echo(f"{noun.capitalize()}s")
        for kind in registry.kinds.values():
            click.echo(f"  {kind.name:18} {kind.summary}")
            _list_parameters(kind)
        click.echo()
    click.echo('Any of them can be given a name of your own: label = "…".')


def _explain(name: str) -> None:
    """Print the definition of a kind. `file` and `python` are kinds of both registries."""
    from sweep_engine.job.entries import REGISTRIES
    from sweep_engine.other_names import hint_for_kind
    from sweep_engine.parameters import canonical_name, show

    canonical = canonical_name(name)
    kinds = {noun: r.kinds[canonical] for noun, r in REGISTRIES.items() if canonical in r.kinds}
    if not kinds:
        hints = [hint_for_kind(noun, canonical, r.kinds) for noun, r in REGISTRIES.items()]
        specific = [hint for hint in hints if not hint.startswith("Choose from")]
        hint = specific[0] if specific else "`sweep-engine list` shows them all."
        raise InputError(f"{show(name)} is no kind of code or channel. {hint}")
    for noun, kind in kinds.items():
        definition = re.split(r"\n\n(?:Args|Returns):", inspect.getdoc(kind.build) or "")[0]
        click.echo(f"{kind.name}, a {noun}\n\n{definition}\n")
        _list_parameters(kind)


def _list_parameters(kind: Any) -> None:
    from sweep_engine.parameters import show

    for name, parameter in kind.parameters.items():
        if name not in kind.defaults:
            need = "required"
        elif kind.defaults[name] is None:
            need = "optional"
        else:
            need = f"default {show(kind.defaults[name])}"
        click.echo(f"      {name:14} {parameter.help} ({parameter.rule}; {need})")
