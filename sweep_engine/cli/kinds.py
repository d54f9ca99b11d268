import click


@click.command("list")
def command() -> None:
    """List the kinds of codes and channels, with their parameters."""
    from sweep_engine.job.entries import REGISTRIES
    from sweep_engine.parameters import show

    for noun, registry in REGISTRIES.items():
        click.echo(f"{noun.capitalize()}s")
        for kind in registry.kinds.values():
            click.echo(f"  {kind.name:18} {kind.summary}")
            for name, parameter in kind.parameters.items():
                default = kind.defaults.get(name)
                need = "optional" if name in kind.defaults else "required"
                need = need if default is None else f"default {show(default)}"
                click.echo(f"      {name:14} {parameter.help} ({parameter.rule}; {need})")
        click.echo()
    click.echo('Any of them can be given a name of your own: label = "…".')
