"""Finding a channel that was given as an object in a store of format 2.

That format named such a channel by too little: a master equation by its channel at time 1, and
what a function returned by that function's name. Both now go by their contents. So their
fingerprints have changed, and with them the labels that are made from fingerprints. This module
works out the old names, so that `outlook.py` and `rechecking.py` can keep their results.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from sweep_engine.channels import Channel
from sweep_engine.errors import InputError
from sweep_engine.identity import content_digest, digest
from sweep_engine.job.entries import GIVEN, Entry
from sweep_engine.job.job import Sweep
from sweep_engine.resume.point_checks import PointChecks
from sweep_engine.resume.spot_checks import Effort, spot_check
from sweep_engine.store.extension import points_of
from sweep_engine.store.older_formats import AUTOMATIC_LABEL
from sweep_engine.store.stored_sweep import StoredSweep
from sweep_engine.summaries import channel_contents

_BEFORE_TAKING_A_LABEL = Effort(points=3, seconds=20.0)
"""A former fingerprint proves little, so this much is computed again before it is believed."""


def _former_contents(channel: Channel) -> Iterator[Any]:
    """Yield all that format 2 put into the fingerprint of a channel object."""
    parts = getattr(channel, "parts", ())
    if parts:
        yield channel.name
        for part in parts:
            yield from _former_contents(part)
    elif isinstance(channel.acts_on, int):
        yield from channel_contents(channel)
    else:
        yield vars(channel).get("origin")


def former_fingerprint(channel: Entry) -> str:
    """Return the fingerprint that format 2 gave a job's channel. For most it is today's."""
    if channel.scoring or channel.spec.kind == "mixture":  # That format had neither.
        return channel.spec.fingerprint
    if channel.parts:
        return digest([channel.spec.kind, [former_fingerprint(part) for part in channel.parts]])
    if channel.spec.kind == GIVEN.name:
        return content_digest(_former_contents(channel.arguments["value"]))
    if channel.spec.kind == "lindblad" and not channel.spec.parameters:
        try:
            return content_digest(_former_contents(channel.build({"time": 1.0})))
        except InputError:
            pass
    return channel.spec.fingerprint


def _gives_the_stored_numbers(
    sweep: Sweep, channel: Entry, stored_sweep: StoredSweep, label: str
) -> bool:
    """Tell whether a job's channel reproduces a few of the points stored under another label."""
    codes = {code.spec.label: code for code in sweep.codes}
    stored_codes = stored_sweep.grid.codes
    is_shared = [
        spec.label in codes and not codes[spec.label].spec.differs(spec) for spec in stored_codes
    ]
    cases = stored_sweep.finished & points_of(stored_sweep.grid, {("channel", label)})
    cases &= np.array(is_shared)[:, None, None, None]

    def pair(code_position: int, _channel_position: int) -> Sweep:
        code = codes[stored_codes[code_position].label]
        return sweep.of_a_stored_pair(stored_sweep.grid, code, channel)

    verdicts = list(
        spot_check(PointChecks(stored_sweep, pair), cases, [[], []], _BEFORE_TAKING_A_LABEL)
    )
    return bool(verdicts) and not any(verdict.wrong for verdict in verdicts)


def with_stored_labels(sweep: Sweep, stored_sweep: StoredSweep) -> Sweep:
    """Give each channel that has an automatic label the one under which it is already stored.

    Args:
        sweep: a job's sweep.
        stored_sweep: that sweep in a store.

    Returns:
        The sweep with those labels. Its channels keep today's fingerprints.
    """
    asked_labels = set(sweep.grid.labels(1))
    stored_labels = set(stored_sweep.grid.labels(1))
    unclaimed = {
        spec.label: spec
        for spec in stored_sweep.grid.channels
        if spec.label not in asked_labels and AUTOMATIC_LABEL.search(spec.label)
    }
    if not unclaimed or stored_sweep.grid.settings != sweep.grid.settings:
        return sweep

    def relabelled(channel: Entry) -> Entry:
        spec = channel.spec
        if spec.label in stored_labels or not AUTOMATIC_LABEL.search(spec.label):
            return channel
        former = former_fingerprint(channel)
        rest_of_label = AUTOMATIC_LABEL.sub("", spec.label)
        for label, stored_spec in unclaimed.items():
            is_the_same = stored_spec.fingerprint == spec.fingerprint or (
                stored_spec.fingerprint == former
                and _gives_the_stored_numbers(sweep, channel, stored_sweep, label)
            )
            if is_the_same and AUTOMATIC_LABEL.sub("", label) == rest_of_label:
                del unclaimed[label]
                relabelled_spec = dataclasses.replace(
                    stored_spec, fingerprint=spec.fingerprint, modules=spec.modules
                )
                return dataclasses.replace(channel, spec=relabelled_spec)
        return channel

    return dataclasses.replace(sweep, channels=list(map(relabelled, sweep.channels)))
