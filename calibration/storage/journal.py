"""Results kept as they come, so that an interrupted history can resume."""

import hashlib
import json
from pathlib import Path
from typing import Any

import jax
import numpy as np

import cdopricer as cp
from calibration.storage.fit_file import decode, encode, plain
from calibration.tranches.models import MODELS
from calibration.tranches.record import Calibration
from cdopricer.io.table import FilePath

_HEADER = b'{"format": "cdopricer-journal"}\n'


class Journal:
    """One JSON line a result, under a digest of its inputs: changed inputs are simply not found."""

    def __init__(self, path: FilePath) -> None:
        self.path = Path(path)
        self.entries: dict[str, Any] = {}
        self._code: dict[int, str] = {}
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
        entry = self.entries.get(self._digest(inputs))
        return entry and decode(entry, None if isinstance(start, str) else start)

    def append(self, inputs: object, result: Calibration) -> None:
        self._write(b"\n" + json.dumps({"inputs": self._digest(inputs), "fit": encode(result)}).encode())

    def _digest(self, inputs: Any) -> str:
        described = [inputs.name, type(inputs.engine).__name__, plain(inputs)]
        if not isinstance(model := inputs.model, str) and type(model) not in MODELS.values():
            if id(model) not in self._code:
                self._code[id(model)] = _traced(model, inputs.size)
            described.append(self._code[id(model)])
        return hashlib.sha256(json.dumps(described, default=lambda _: "code").encode()).hexdigest()

    def _write(self, content: bytes) -> None:
        try:
            with self.path.open("ab") as file:
                file.write(content)
        except OSError as error:
            raise cp.InputError(f"{self.path}: cannot be written: {error.strerror}") from None


def _traced(model: cp.AbstractModel, size: int) -> str:
    """The program that prices with a user's model. Unlike their names, it tells any two functions apart."""

    def protection(hazards: Any) -> Any:
        tranche, pool = cp.Tranche(0.1, 0.4, cp.Schedule.regular(1.0)), cp.Pool(cp.CreditCurves.flat(hazards))
        return cp.price(tranche, pool, cp.DiscountCurve.flat(0.0), model).protection

    return jax.jit(protection).lower(np.full(size, 0.01)).as_text()
