"""The steps of a history. Those that write to a store are followed by a check of all of it."""

import contextlib
import shutil
import signal
import tarfile
import tempfile
import warnings
from collections import Counter
from pathlib import Path

from forked import Ending
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import sweep_engine
from histories.commands import Interruption, command, submit_array
from histories.model import REPORTS, Known, ambiguous, joined, meanings_in
from histories.study import Study

MAIN = Path("results/job.zarr")
SIDE = Path("side.zarr")
MERGED = Path("merged.zarr")
SHARDS = [Path(f"results/job.shards/{number}-of-2.zarr") for number in range(2)]
DONE, REFUSED, STOPPED = 0, 2, 75
ARRAYS = ["spectrum", "recovery"]
VALUES = {
    "factor": [1.0, 1.35],
    "scale": [1.0, 1.13],
    "rate": [1.0, 0.7],
    "refills_one_array": [False, True],
    "angle": [0.5, 0.9],
    "array_angle": [0.5, 0.9],
    "t1": [50e-6, 200e-6],
    "code_label": ["mine", "mine v2"],
    "channel_label": ["lab", "lab v2"],
    "starts": [1, 2, 3],
}
"""What an edit of each part of a `Study`, or of its `Function`, goes round."""


def some_of(*choices):
    return st.lists(st.sampled_from(choices), min_size=1, max_size=2, unique=True)


def other_than(value, choices):
    return choices[(choices.index(value) + 1) % len(choices)]


def step(**strategies):
    """A rule that a subclass can leave out."""

    def decorate(method):
        is_allowed = precondition(lambda self: not self.steps or method.__name__ in self.steps)
        return is_allowed(rule(**strategies)(method))

    return decorate


def study_of_format(version):
    """What the store of that format, in format_N.tar.gz here, was written for."""
    if version == 1:
        return Study(save=list(ARRAYS))
    return Study(["leung", "file", "search"], save=list(ARRAYS), report=["coherent_information"])


def in_a_notebook(function, *arguments, **keys):
    """Call it in this process, which has seen all the earlier steps."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            warnings.filterwarnings("ignore", ".*an earlier release stored")
            warnings.filterwarnings("ignore", "the store gives all")
            warnings.filterwarnings("ignore", ".*see (lost_weight|design_spread)")
            function(*arguments, device="cpu", retry_failed=True, **keys)
    except sweep_engine.InputError as error:
        return Ending(REFUSED, str(error))
    return Ending(DONE, "")


class History(RuleBasedStateMachine):
    """A subclass may narrow these choices.

    Attributes:
        steps: the names of those to take. By default all are.
        beginnings: no store; one that this release has just written; or one of a given format.
        array_tasks: which tasks of a job array run. The others are cancelled.
    """

    steps = ()
    beginnings = ("finished", 2, 1, "nothing")
    function_edits = ("rate", "factor", "scale", "refills_one_array")
    array_edits = ("angle", "array_angle", "t1")
    array_tasks = ((0, 1), (1, 0), (0,), ())
    tally = Counter()  # noqa: RUF012
    """How many steps all histories have taken, and how their commands have ended."""

    def __init__(self):
        super().__init__()
        self._cleanup = contextlib.ExitStack()
        folder = self._cleanup.enter_context(tempfile.TemporaryDirectory())
        self._cleanup.enter_context(contextlib.chdir(folder))
        self.stores = {path: Known(path) for path in (MAIN, SIDE, MERGED, *SHARDS)}
        self.study = Study()

    def teardown(self):
        self._cleanup.close()

    @initialize(data=st.data())
    def start(self, data):
        beginning = data.draw(st.sampled_from(self.beginnings), "beginning")
        if beginning == "finished":
            self.study.write()
            ending = self._run(recompute=False)
            self._after_a_run(MAIN, ending, self.study.job_points(), recompute=False)
        elif beginning != "nothing":
            self._unpack(beginning)

    def _unpack(self, version):
        self.study = study_of_format(version)
        with tarfile.open(Path(__file__).with_name(f"format_{version}.tar.gz")) as archive:
            archive.extractall(filter="data")
        asked = self.study.job_points()
        if version == 2:
            asked |= self.study.array_points()
        store = self.stores[MAIN]
        store.read_again(lambda name, _: (asked[name], True))
        store.assert_answers(asked, self.study)
        store.declared = store.meanings

    @invariant()
    def the_edits_are_saved_and_no_other_store_has_changed(self):
        self.study.write()
        for store in self.stores.values():
            store.assert_is_untouched()
        self.tally["steps"] += 1

    # Edits

    @step(
        edit=st.one_of(
            st.tuples(st.just("codes"), some_of("leung", "file", "search")),
            st.tuples(st.just("channels"), some_of("function", "built in")),
            st.tuples(st.just("gammas"), some_of(0.05, 0.1, 0.2)),
            st.tuples(st.just("ms"), some_of("full", "auto")),
            st.tuples(st.just("rtol"), st.sampled_from([1e-6, 1e-4])),
        )
    )
    def edit_the_job(self, edit):
        setattr(self.study, *edit)

    @step(data=st.data())
    def edit_the_function(self, data):
        key = data.draw(st.sampled_from(self.function_edits), "edit")
        value = other_than(getattr(self.study.function, key), VALUES[key])
        self.study.function = self.study.function._replace(**{key: value})

    def _change(self, key):
        setattr(self.study, key, other_than(getattr(self.study, key), VALUES[key]))

    @step(data=st.data())
    def edit_an_array(self, data):
        self._change(data.draw(st.sampled_from(self.array_edits), "edit"))

    @step(key=st.sampled_from(["channel_label", "code_label"]))
    def relabel(self, key):
        self._change(key)

    @step()
    def change_the_starts(self):
        self._change("starts")
        self.study.codes = [*(code for code in self.study.codes[:1] if code != "search"), "search"]

    @step(
        save=st.lists(st.sampled_from(ARRAYS), unique=True),
        report=st.lists(st.sampled_from(list(REPORTS)), unique=True),
    )
    def change_save_and_report(self, save, report):
        self.study.save = save
        self.study.report = report

    @step(
        key=st.sampled_from(["designed_for", "recovery", None]), gamma=st.sampled_from([0.1, 0.3])
    )
    def score_a_recovery(self, key, gamma):
        study = self.study
        study.scored = key and (key, gamma)
        study.codes = [code for code in study.codes if code != "search"] or ["leung"]
        study.save = [kind for kind in study.save if kind != "recovery"]
        study.report = [name for name in study.report if name != "worst_case"]
        study.ms = ["full"]

    @step(path=st.sampled_from([MAIN, SIDE, MERGED]))
    def delete_a_store(self, path):
        shutil.rmtree(path, ignore_errors=True)
        self.stores[path] = Known(path)

    # Runs

    def _after_a_run(self, path, ending, asked, *, recompute, is_whole=True, is_damaged=False):
        """Check a store that was to get these points. `is_whole` if it must now have them all."""
        store = self.stores[path]
        meant = meanings_in(asked.items())
        changed = ambiguous(joined(store.meanings, meant)) & meant.keys()
        self.tally[f"runs that ended with {ending.status}"] += 1
        if ending.status == REFUSED:
            assert changed and not recompute, f"refused with no reason: {ending.output}"
            return
        assert ending.status == DONE or not is_whole, ending.output
        may_go = True if is_damaged else changed if recompute else ()
        store.read_again(
            lambda name, _: (asked[name], False), may_go=may_go, may_be_replaced=recompute
        )
        store.declared = joined(store.declared, meant, store.meanings)
        if ending.status == DONE and path not in SHARDS:
            store.assert_answers(asked, self.study)
            store.declared = joined({**store.declared, **meant}, store.meanings)

    def _run(self, *flags, recompute, interruption=None):
        flags += ("--retry-failed", "--device", "cpu", *["--recompute"] * recompute)
        return command("run", "job.toml", *flags, interruption=interruption)

    @step(path=st.sampled_from([MAIN, SIDE]), recompute=st.booleans())
    def run(self, path, recompute):
        ending = self._run("--store", path, recompute=recompute)
        self._after_a_run(path, ending, self.study.job_points(), recompute=recompute)

    @step(recompute=st.booleans())
    def run_in_a_notebook(self, recompute):
        ending = in_a_notebook(sweep_engine.run_job, "job.toml", MAIN, recompute=recompute)
        self._after_a_run(MAIN, ending, self.study.job_points(), recompute=recompute)

    @step(path=st.sampled_from([MAIN, SIDE]), recompute=st.booleans())
    def run_on_arrays(self, path, recompute):
        keys = self.study.array_arguments()
        ending = in_a_notebook(sweep_engine.run_sweep, store=path, recompute=recompute, **keys)
        self._after_a_run(path, ending, self.study.array_points(), recompute=recompute)

    @step(
        interruption=st.builds(
            Interruption, st.sampled_from([signal.SIGKILL, signal.SIGUSR1]), st.integers(0, 150)
        ),
        recompute=st.booleans(),
    )
    def stop_a_run_halfway(self, interruption, recompute):
        ending = self._run(recompute=recompute, interruption=interruption)
        assert ending.status in (DONE, REFUSED, STOPPED, -signal.SIGKILL), ending.output
        asked = self.study.job_points()
        self._after_a_run(MAIN, ending, asked, recompute=recompute, is_whole=False)

    @step(part=st.sampled_from(["s/infidelity/c.*", "s/status/c.*", "_sweep_engine/saved/*"]))
    def damage_and_repair(self, part):
        for file in sorted(MAIN.glob(part), key=lambda file: file.stat().st_size)[-1:]:
            content = bytearray(file.read_bytes())
            content[-5] ^= 1
            file.write_bytes(content)
            ending = self._run("--repair", recompute=True)
            self._after_a_run(
                MAIN, ending, self.study.job_points(), recompute=True, is_damaged=True
            )

    @step(number=st.integers(0, 1), recompute=st.booleans())
    def run_a_shard(self, number, recompute):
        ending = self._run("--shard", f"{number}/2", recompute=recompute)
        self._after_a_run(SHARDS[number], ending, self.study.job_points(), recompute=recompute)

    @step(data=st.data(), recompute=st.booleans())
    def submit_an_array(self, data, recompute):
        tasks = data.draw(st.sampled_from(self.array_tasks), "tasks")
        submitted, merged = submit_array(tasks, "--retry-failed", *["--recompute"] * recompute)
        ending = merged or submitted
        assert ending.status in (DONE, REFUSED, STOPPED), ending.output
        asked = self.study.job_points()
        self._after_a_run(MAIN, ending, asked, recompute=recompute, is_whole=len(tasks) == 2)
        if ending.status == REFUSED:
            assert not merged, f"the array was refused only by its merge: {ending.output}"

    # Merges

    @step(
        data=st.data(),
        recompute=st.booleans(),
        syncs_before_a_kill=st.sampled_from([None] * 8 + [2, 5, 10, 20, 40, 60, 90]),
    )
    def merge(self, data, recompute, syncs_before_a_kill):
        """If there is nothing else to merge, the job first runs into a second store."""
        output = data.draw(st.sampled_from([MAIN, MERGED, SIDE]), "output")
        paths = data.draw(st.sampled_from([[SIDE], SHARDS, SHARDS[:1], [MAIN], [MAIN, SIDE]]))
        sources = [self.stores[path] for path in paths if path != output and path.exists()]
        if not sources:
            sources = [self.stores[MAIN if output == SIDE else SIDE]]
            self.run(sources[0].path, recompute=True)
        kill = syncs_before_a_kill and Interruption(signal.SIGKILL, syncs_before_a_kill)
        arguments = [*(source.path for source in sources), "-o", output]
        ending = command("merge", *arguments, *["--recompute"] * recompute, interruption=kill)
        self.tally[f"merges that ended with {ending.status}"] += 1
        store = self.stores[output]
        # Shards leave out what the main store holds, so their merge takes that along.
        has_shards = any(source.path in SHARDS for source in sources)
        offering = [*sources, self.stores[MAIN]] if has_shards else sources
        offered = joined(*(source.declared for source in offering))
        changed = ambiguous(joined(store.meanings, offered)) & offered.keys()
        if ending.status == REFUSED:
            is_just = ambiguous(offered) or (changed and not recompute)
            assert is_just, f"refused with no reason: {ending.output}"
            return
        assert ending.status in (DONE, -signal.SIGKILL), ending.output

        def origin_of(name, point):
            for source in offering:
                original = source.points.get(name)
                if original and original.numbers == point.numbers:
                    return original.meaning, original.is_old
            raise AssertionError(f"{name} is in none of the sources")

        store.read_again(origin_of, may_go=changed if recompute else (), may_be_replaced=recompute)
        store.declared = joined(store.declared, offered)
        for source in sources if ending.status == DONE else ():
            for name, point in source.points.items():
                assert name in store.points, f"{name} was not merged"
                merged = store.points[name]
                if not (point.is_old or merged.is_old):
                    assert merged.meaning == point.meaning, f"{name} is stale"
                    assert merged.starts >= point.starts, f"{name} lacks starts"
                    if merged.starts == point.starts:
                        assert merged.extras.keys() >= point.extras.keys(), f"{name} lacks some"


def run_histories(machine, *, count, steps, number, shrink=True):
    """Run `count` histories of up to so many steps from the seed `number`. Returns their steps."""
    before = History.tally["steps"]
    chosen = settings(
        max_examples=count,
        stateful_step_count=steps,
        phases=[Phase.generate, *[Phase.shrink] * shrink],
        deadline=None,
        database=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(number)(lambda: machine()), settings=chosen)
    return History.tally["steps"] - before
