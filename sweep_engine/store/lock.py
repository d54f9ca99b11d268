"""One run at a time on a store, with no clean-up after a dead one.

The kernel's lock settles it within a node, and across nodes where the file system shares locks.
For the others, the holder rewrites a heartbeat that a newcomer from another node watches.
"""

import fcntl
import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from sweep_engine.errors import StoreError
from sweep_engine.store.schema import BOOKS

BEAT = 1.0
SILENCE = 10.0
"""A holder on another node is dead if its heartbeat stands still for this many seconds."""
_LONG_DEAD = 300.0
"""No watching is needed after this long, whatever the clocks' difference."""
_DYING = 1.5
"""Seconds that the ranks of a killed run may take to go."""


def _owner(root: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((root / BOOKS / "owner").read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def holder(root: Path) -> str | None:
    """The run that seems to be writing to the store, if any."""
    owner = _owner(root)
    if time.time() - owner.get("time", 0) > SILENCE:
        return None
    if owner["host"] == socket.gethostname() and not Path(f"/proc/{owner['pid']}").exists():
        return None
    return f"process {owner['pid']} on {owner['host']}"


class Lock:
    def __init__(self, root: Path, shown: Path) -> None:
        self.root, self._shown, self._token = root, shown, uuid.uuid4().hex
        self._released = threading.Event()
        self._lock = os.open(root / BOOKS / "lock", os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._wait_for_silence(self._take_kernel_lock())
            self._heart = os.open(root / BOOKS / "owner", os.O_RDWR | os.O_CREAT, 0o666)
            self._beat()
        except BaseException:
            os.close(self._lock)
            raise
        self._thread = threading.Thread(target=self._keep_beating, daemon=True)
        self._thread.start()

    def in_use(self) -> StoreError:
        who = holder(self.root) or "which is just starting"
        return StoreError(
            f"{self._shown} is in use by another run ({who}). Wait for it, stop it, or choose "
            "another --store."
        )

    def _take_kernel_lock(self) -> bool:
        deadline = time.monotonic() + _DYING
        while True:
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return True
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise self.in_use() from None
                time.sleep(0.05)
            except OSError:  # the file system has no locks
                return False

    def _wait_for_silence(self, kernel_agrees: bool) -> None:
        first = _owner(self.root)
        if kernel_agrees and first.get("host") == socket.gethostname():
            return
        if time.time() - first.get("time", 0) > _LONG_DEAD:
            return
        deadline = time.monotonic() + SILENCE
        while time.monotonic() < deadline:
            time.sleep(0.2)
            if (now := _owner(self.root)) != first:
                if now.get("token"):
                    raise self.in_use()
                return

    def _write(self, record: dict[str, Any]) -> None:
        os.pwrite(self._heart, json.dumps(record).encode().ljust(512), 0)  # in place: no new space
        os.fsync(self._heart)

    def _beat(self) -> None:
        host, pid = socket.gethostname(), os.getpid()
        self._write({"token": self._token, "host": host, "pid": pid, "time": time.time()})

    def _taken_over(self) -> bool:
        return bool(_owner(self.root).get("token", self._token) != self._token)

    def _keep_beating(self) -> None:
        while not self._released.wait(BEAT) and not self._taken_over():
            with suppress(OSError):
                self._beat()

    def check(self) -> None:
        """A run that was suspended for long may have lost the store to another."""
        if self._taken_over():
            raise self.in_use()

    def release(self) -> None:
        self._released.set()
        self._thread.join()
        if not self._taken_over():
            with suppress(OSError):
                self._write({})
        os.close(self._heart)
        os.close(self._lock)
