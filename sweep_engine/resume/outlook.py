"""A job beside its store: what is done, what is due, and what must be refused.

`plan`, `submit` and `run` all start here, with a `JobPlan`. For each sweep it checks the stored
results (`rechecking.py`), finds the cases that are due (`pending.py`), and plans the change that
makes room for them (`store/updating.py`). Nothing is written.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from sweep_engine.errors import at
from sweep_engine.job.doubts import notes_on_sweep
from sweep_engine.job.job import Job, Sweep
from sweep_engine.notes import Note
from sweep_engine.parameters import show
from sweep_engine.resume.former_names import with_stored_labels
from sweep_engine.resume.pending import Due, find_due
from sweep_engine.resume.rechecking import Recheck
from sweep_engine.store.extension import Findings, Input, still_valid
from sweep_engine.store.opening import StorePlan
from sweep_engine.store.reader import Store
from sweep_engine.store.stored_sweep import StoredSweep
from sweep_engine.store.updating import Contribution, SweepUpdate


@dataclass(frozen=True)
class Flags:
    """What the user allows a run to compute again. They are the flags of `sweep-engine run`.

    Attributes:
        retry_failed: the cases that have failed.
        recompute: the results whose inputs have changed, and those that are unverified.
        repair: whatever is damaged in the store.
    """

    retry_failed: bool = False
    recompute: bool = False
    repair: bool = False


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a run would do about one sweep.

    Attributes:
        sweep: the job's sweep, but with any labels that it takes over from the store.
        due: the cases to compute.
        held: what the store validly holds, on the sweep's grid.
        findings: what was learnt about the stored results by building their inputs again.
        random_inputs: the inputs whose function returns other values at each call.
        notes: what the user is to be told.
    """

    sweep: Sweep
    due: Due
    held: Contribution | None = None
    findings: Findings = field(default_factory=Findings)
    random_inputs: set[Input] = field(default_factory=set)
    notes: list[Note] = field(default_factory=list)

    def update(self, flags: Flags) -> SweepUpdate:
        """Plan room for the sweep in the store. Raise StoreError if that would mix old and new."""
        stored_sweep = self.held.stored_sweep if self.held else None
        grid = self.sweep.grid
        update = SweepUpdate.for_a_job(stored_sweep, grid, self.findings, recompute=flags.recompute)
        if self.due.cases.any():
            update.require_the_present_format()
        return update


def look_at(job: Job, sweep: Sweep, store: Store | None, flags: Flags) -> Outlook:
    """Compare one sweep of a job with a store. This may call the user's functions.

    Args:
        job: the job, which error messages name.
        sweep: one of its sweeps.
        store: the store, or None if there is none yet.
        flags: what may be computed again.

    Returns:
        What a run would do. Results that no longer fit the sweep count as due in it, though
        `Outlook.update` may then refuse to replace them.
    """
    stored_sweep = StoredSweep.checked(store, sweep.grid, repair=flags.repair) if store else None
    if stored_sweep is None:
        due = find_due(sweep, None, retry_failed=False, replace_unverified=False)
        return Outlook(sweep, due, notes=notes_on_sweep(sweep))
    with at(f"{job.path}, sweep {show(sweep.name)}"):
        sweep = with_stored_labels(sweep, stored_sweep)
        recheck = Recheck(sweep, stored_sweep, thorough=flags.recompute)
    findings = recheck.findings
    valid = still_valid(stored_sweep, sweep.grid, findings)
    held = Contribution(stored_sweep, valid, sweep.grid, findings)
    # One wrong result of an earlier release discredits all that are still unverified.
    distrusts = flags.recompute or bool(findings.wrong)
    due = find_due(sweep, held, retry_failed=flags.retry_failed, replace_unverified=distrusts)
    notes = [*notes_on_sweep(sweep), *recheck.notes]
    return Outlook(sweep, due, held, findings, recheck.random_inputs, notes)


def _call(work: Callable[[], list[Outlook]]) -> list[Outlook]:
    return work()


class JobPlan:
    """What a job will do to its store. Making one raises whatever a run of it would refuse.

    Args:
        job: the job.
        flags: what may be computed again.
        supervise: is given the part that calls the user's functions, and must return its result.
            That part may take long, so a run uses this to stay able to stop.

    Attributes:
        store_plan: the changes to the store, which `OpenStore` carries out.
        outlooks: one for each sweep. They are renewed whenever that plan is.
    """

    def __init__(
        self,
        job: Job,
        flags: Flags,
        supervise: Callable[[Callable[[], list[Outlook]]], list[Outlook]] = _call,
    ) -> None:
        self.outlooks: list[Outlook] = []

        def plan_sweeps(store: Store | None) -> list[SweepUpdate]:
            self.outlooks = supervise(
                lambda: [look_at(job, sweep, store, flags) for sweep in job.sweeps]
            )
            return [outlook.update(flags) for outlook in self.outlooks]

        self.store_plan = StorePlan(job.store, plan_sweeps, repair=flags.repair)
