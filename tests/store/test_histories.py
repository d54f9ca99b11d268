"""Whatever a user does in whatever order, no result is stale and none is lost."""

import itertools
import os
import subprocess
import sys

import pytest
from harness import ROOT
from histories.machine import History, run_histories


@pytest.mark.parametrize("number", range(3))
@pytest.mark.slow
def test_a_few_histories(number):
    assert run_histories(History, count=4, steps=30, number=number) > 30


class Scoring(History):
    beginnings = ("finished",)
    steps = ("score_a_recovery", "edit_the_function", "run", "run_in_a_notebook", "merge")


@pytest.mark.slow
def test_histories_of_scored_recoveries():
    assert run_histories(Scoring, count=3, steps=25, number=0, shrink=False) > 20


@pytest.mark.large
@pytest.mark.parametrize("tenth", range(10))
def test_ten_thousand_steps(tenth):
    steps = 0
    numbers = itertools.count(100 + tenth, 10)
    while steps < 1000:
        steps += run_histories(History, count=10, steps=50, number=next(numbers), shrink=False)
    print(f"{steps} steps; so far in this process: {dict(History.tally)}")


@pytest.mark.large
@pytest.mark.parametrize(
    ("histories", "complaint"),
    [
        ("Growing", "is damaged"),
        ("EditingInANotebook", "wrong infidelity"),
        ("Relabelling", "wrong spectrum"),
        ("RatesPerSecond", "is stale"),
        ("Refilling", "wrong infidelity"),
        ("SubmittingAgain", "wrong infidelity"),
    ],
)
def test_the_histories_find_the_faults_of_release_0_1_0(release_0_1_0, histories, complaint):
    path = os.pathsep.join(map(str, [release_0_1_0, ROOT / "tests"]))
    ending = subprocess.run(
        [sys.executable, "-m", "histories.narrowed", histories],
        cwd=release_0_1_0,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    print(ending.stderr)
    assert complaint in ending.stderr.rpartition("\nAssertionError: ")[2].partition("\n")[0]
