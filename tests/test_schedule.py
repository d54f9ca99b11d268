"""The scheduler and each rank's share of its node, with no processes."""

import heapq

import numpy as np
import pytest

from sweep_engine import InputError
from sweep_engine.sweep.messages import Free
from sweep_engine.sweep.placement import Placement, fair_threads, summarise
from sweep_engine.sweep.schedule import TARGET_SECONDS, Schedule
from sweep_engine.sweep.stopping import parse_duration


def simulate(schedule, seconds, ranks):
    """The order in which tasks start, the number of messages, and the time at the end."""
    clock, order, messages = [(0.0, rank, None) for rank in range(ranks)], [], 0
    while clock:
        now, rank, free = heapq.heappop(clock)
        if free and free.returned:
            schedule.give_back(free.returned)
        if lot := schedule.take(free):
            ends = np.cumsum(seconds[lot.sweep][lot.tasks])
            count = min(int(np.searchsorted(ends, 2 * TARGET_SECONDS)) + 1, len(ends))
            order += [(lot.sweep, task) for task in lot.tasks[:count].tolist()]
            spent, messages = ends[count - 1], messages + 1
            heapq.heappush(clock, (now + spent, rank, Free(count, spent, lot.after(count))))
    return order, messages, now


def test_pending_tasks_go_out_once_costly_first_and_suspects_last():
    pending = [np.ones((5, 2), bool), np.array([[True], [False], [True]])]
    costs = [np.array([1, 64, 4, 1000, 256.0]), np.array([16, 9999, 4096.0])]
    order, _, _ = simulate(Schedule(pending, costs, [(0, 3), (1, 1)], 2), costs, 2)
    assert order == [(1, 2), (0, 4), (0, 1), (1, 0), (0, 2), (0, 0), (0, 3)]


@pytest.mark.parametrize("surprise", [1, 300])
def test_cheap_tasks_go_in_lots_and_ranks_end_together(surprise):
    seconds = np.full(100_000, 0.002)
    seconds[90_000:90_300] *= surprise
    schedule = Schedule([np.ones((len(seconds), 1), bool)], [np.ones(len(seconds))], [], 8)
    order, messages, end = simulate(schedule, [seconds], 8)
    assert sorted(order) == [(0, task) for task in range(len(seconds))]
    assert messages < 2000 and end < 1.05 * seconds.sum() / 8


def test_threads_fit_the_allocation(monkeypatch):
    monkeypatch.setattr("sweep_engine.sweep.placement.Path.read_text", lambda _: "max 100000")
    node, half = set(range(16)), set(range(8))
    assert fair_threads(node, [node] * 4) == 4
    assert fair_threads(node, [node] * 32) == 1
    assert fair_threads(half, [half, node - half]) == 8
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    assert fair_threads(node, [node]) == 2


def test_only_real_sharing_is_reported():
    def rank(number, host, bus):
        return Placement(number, host, 0, 1, 1, 1, "gpu 0", bus)

    lines = summarise(
        [rank(0, "a", "01"), rank(1, "a", "02"), rank(2, "b", "01"), rank(3, "b", "01")]
    )
    assert lines[1:] == ["warning: ranks 2, 3 share gpu 0 on b"]


def test_durations():
    texts = ["90", "1.5m", "1h30m", "10:30", "01:30:00", "1-12", "1-00:00:30", "5 min"]
    assert list(map(parse_duration, texts)) == [90, 90, 5400, 630, 5400, 129600, 86430, 300]
    for text in ("", "soon", "0", "-5"):
        with pytest.raises(InputError):
            parse_duration(text)
