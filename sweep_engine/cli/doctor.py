import click

from sweep_engine.cli import common


@click.command("doctor")
@common.ranks_option
@common.device_option
def command(ranks: int | None, device: str) -> int:
    """Show the MPI library, and each rank's host, device and threads; solve a known problem."""
    from sweep_engine.sweep import launch, placement, world

    if ranks and ranks > 1:
        return launch.launch(ranks, ["doctor", *common.forwarded(device=device)])
    joined = world.join(alone=ranks == 1)

    def work() -> int:
        own = placement.place(joined, device)

        from sweep_engine.analysis.checkup import check  # imports NumPy, after its threads are set

        return check(joined, own)

    common.on_every_rank(joined, work)
