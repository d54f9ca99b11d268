"""Where a job finds its input files and its Python modules.

Paths in a job are relative to the job file's folder. A job that `sweep-engine submit` has frozen
lies in another folder, with copies of its inputs and a record of what they stand for. `JobFolder`
follows that record, so the frozen job keeps its text, and with it its labels.
"""

import json
from collections.abc import Callable
from pathlib import Path

from sweep_engine.inputs.functions import Target
from sweep_engine.inputs.modules import UserModules
from sweep_engine.inputs.text import find_file, resolve

FROZEN_RECORD = "frozen.json"
"""The file beside a frozen job that lists its copies. `scheduler/freezing.py` writes it."""


class JobFolder:
    """The folder of a job file, or the working folder of a call from Python.

    Args:
        path: The folder.
        check_target: Is given each "module:function" before it is imported, and may refuse it with
            an InputError. That is for a job whose text comes from a store.

    Attributes:
        path: The folder.
        modules: The job's own copy of the user's modules.
        inputs: The input files that have been located so far, by their paths as typed.
    """

    def __init__(self, path: Path, check_target: Callable[[Target], None] | None = None) -> None:
        self.path = path
        self.check_target = check_target
        self.inputs: dict[str, Path] = {}
        self._frozen_copies: dict[str, str] = {}
        self.modules = UserModules([path])
        if (path / FROZEN_RECORD).is_file():
            record = json.loads((path / FROZEN_RECORD).read_text())
            self._frozen_copies = record["inputs"]
            self.modules = UserModules([path, Path(record["origin"])], record.get("modules"))

    def locate(self, typed: Path) -> Path:
        """Return the file that a path in the job means, and add it to `inputs`.

        Raises:
            InputError: There is no such file.
        """
        relative_path = Path(self._frozen_copies.get(str(typed), typed))
        file = find_file(resolve(self.path, relative_path))
        return self.inputs.setdefault(str(typed), file)
