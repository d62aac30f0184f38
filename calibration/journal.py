"""Results kept as they come, so that an interrupted history can resume."""

import hashlib
import json
from pathlib import Path
from typing import Any

import cdopricer as cp
from calibration.fit_file import decode, encode, plain
from calibration.record import Calibration
from cdopricer.io.table import FilePath

_HEADER = b'{"format": "cdopricer-journal"}\n'


class Journal:
    """One JSON line a result, under a digest of its inputs: changed inputs are simply not found."""

    def __init__(self, path: FilePath) -> None:
        self.path = Path(path)
        self.entries: dict[str, Any] = {}
        if not self.path.exists() or not self.path.stat().st_size:
            self._write(_HEADER)
        with self.path.open("rb") as file:
            if file.readline() != _HEADER:
                raise cp.InputError(f"{path}: exists, and is not a journal of fits")
            for line in file:
                try:
                    entry = json.loads(line)
                except ValueError:
                    continue  # Cut short by the interruption, so that fit is done again.
                self.entries[entry["inputs"]] = entry["fit"]

    def find(self, inputs: object, start: str | cp.AbstractModel) -> Calibration | None:
        entry = self.entries.get(_digest(inputs))
        return entry and decode(entry, None if isinstance(start, str) else start)

    def append(self, inputs: object, result: Calibration) -> None:
        self._write(b"\n" + json.dumps({"inputs": _digest(inputs), "fit": encode(result)}).encode())

    def _write(self, content: bytes) -> None:
        try:
            with self.path.open("ab") as file:
                file.write(content)
        except OSError as error:
            raise cp.InputError(f"{self.path}: cannot be written: {error.strerror}") from None


def _digest(inputs: Any) -> str:
    text = json.dumps(
        [inputs.name, type(inputs.engine).__name__, plain(inputs)],
        default=lambda function: function.__qualname__,
    )
    return hashlib.sha256(text.encode()).hexdigest()
