"""The record log, what is written through it, and the logs that earlier releases wrote."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
from harness import assert_same_numbers

from sweep_engine import run_job
from sweep_engine.store import journal, log
from sweep_engine.store.unfinished import PointProgress, Unfinished, read_progress, read_tables

PAYLOADS = {"a": b"first", "b": b"the second payload, which is longer than a header" * 3, "c": b""}
FIRST, SECOND, THIRD = (log.encode("kind", key, payload) for key, payload in PAYLOADS.items())


def payloads_in(path):
    return {key: payload for (_, key), payload in log.read(path)}


def test_a_record_has_the_bytes_that_stores_hold():
    assert log.encode("spectrum", "0123456789abcdef" * 2, b"payload").hex() == (
        "5357454550524543737065637472756d3031323334353637383961626364656630313233"
        "3435363738396162636465660700000000000000156a2c42904251c97061796c6f6164"
    )


def test_records_come_back_in_order(tmp_path):
    path = tmp_path / "log"
    log.append(path, [FIRST, SECOND])
    log.append(path, [THIRD])
    expected = [(("kind", key), payload) for key, payload in PAYLOADS.items()]
    assert list(log.read(path)) == expected
    assert [(name, record.payload()) for name, record in log.scan(path)] == expected


def test_a_record_torn_at_any_byte_spoils_no_other(tmp_path):
    path = tmp_path / "log"
    for length in range(len(SECOND)):
        path.write_bytes(FIRST + SECOND[:length])
        assert list(payloads_in(path)) == ["a"]
        assert [name for name, _ in log.scan(path)] == [("kind", "a")]
        path.write_bytes(FIRST + SECOND[:length] + THIRD + FIRST)
        assert [key for (_, key), _ in log.read(path)] == ["a", "c", "a"]


def test_a_record_damaged_at_any_byte_spoils_no_other(tmp_path):
    path = tmp_path / "log"
    for position in range(len(SECOND)):
        damaged = bytearray(SECOND)
        damaged[position] ^= 1
        path.write_bytes(FIRST + damaged + THIRD)
        assert payloads_in(path) == {"a": PAYLOADS["a"], "c": PAYLOADS["c"]}
        records = {key: record for (_, key), record in log.scan(path)}
        assert records.keys() >= {"a", "c"}
        if "b" in records:
            with pytest.raises(ValueError, match="checksum"):
                records["b"].payload()


@pytest.mark.parametrize("junk_bytes", [2**16 - 4, 2**16 + 60, 2**17 + 1])
def test_a_record_is_found_behind_a_long_stretch_of_damage(tmp_path, junk_bytes):
    path = tmp_path / "log"
    path.write_bytes(bytes(junk_bytes) + FIRST)
    assert list(payloads_in(path)) == ["a"]


@pytest.fixture
def killed_store(work):
    """A store of commit 8453e99, in its format 2, with the jobs that wrote it.

    One point of failing.toml has failed. Then the run of job.toml was killed, after five blocks of
    its last round. The lock's file `owner` is left out, so that no test waits for a heartbeat.
    """
    with tarfile.open(Path(__file__).with_name("killed_run.tar.gz")) as archive:
        archive.extractall(work.path, filter="data")
    return work.path / "killed.zarr"


def blocks_in(tables):
    return {
        (round_key, int(position))
        for round_key, round_tables in tables.items()
        for table in round_tables
        for position in table[:, 0]
    }


def test_a_killed_run_of_an_earlier_release_is_finished_without_its_blocks(work, killed_store):
    """Its rows stood for other blocks than today's, and must not be mixed with those."""
    (key,) = read_progress(killed_store)
    assert blocks_in(read_tables(killed_store, key))
    run_job("job.toml", "fresh.zarr")
    run_job("job.toml", killed_store)
    assert not read_progress(killed_store) and not read_tables(killed_store, key)
    assert_same_numbers(work.results(store=killed_store), work.results(store="fresh.zarr"))


@pytest.mark.parametrize("is_torn", [False, True])
def test_new_blocks_follow_those_of_an_earlier_release(killed_store, is_torn):
    (key,) = read_progress(killed_store)
    before = blocks_in(read_tables(killed_store, key))
    if is_torn:
        path = killed_store / "_sweep_engine" / "blocks" / key
        path.write_bytes(path.read_bytes()[:-1])
    kept = blocks_in(read_tables(killed_store, key))
    assert kept <= before and len(before - kept) == is_torn

    table = np.array([[7, 0.25, np.nan], [9, -1e-300, np.inf]])
    unfinished = Unfinished(killed_store)
    unfinished.add(key, "new", table)
    unfinished.save([])
    tables = read_tables(killed_store, key)
    assert blocks_in(tables) == kept | {("new", 7), ("new", 9)}
    np.testing.assert_array_equal(tables["new"], [table])


def test_failure_messages_of_an_earlier_release_stand_until_replaced(killed_store, cli):
    assert "the cable is loose" in cli("status", killed_store)
    (key,) = journal.read_failures(killed_store)
    journal.record_failures(killed_store, {"another": "torn by a kill"})
    path = killed_store / "_sweep_engine" / "failures.log"
    path.write_bytes(path.read_bytes()[:-5])
    assert journal.read_failures(killed_store) == {key: "RuntimeError: the cable is loose"}
    journal.record_failures(killed_store, {key: "η is too large"})
    assert journal.read_failures(killed_store) == {key: "η is too large"}


def test_rows_wait_until_their_point_has_some_progress(tmp_path):
    """A search whose code is known already has a record of its inputs, but never any progress."""
    (tmp_path / "_sweep_engine" / "scratch").mkdir(parents=True)
    unfinished = Unfinished(tmp_path)
    unfinished.add("point", "step", np.ones((1, 2)))
    unfinished.save([])
    assert not read_tables(tmp_path, "point")
    progress = PointProgress("s", ["a", "b"], 0.1, "solving", 1, 2, 0.5, None)
    unfinished.set_progress("point", progress)
    unfinished.save([])
    assert read_tables(tmp_path, "point")["step"][0].tolist() == [[1, 1]]
