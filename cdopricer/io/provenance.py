"""Where a figure came from."""

import dataclasses
import importlib.metadata
from collections.abc import Mapping
from typing import Any, Self

from cdopricer.numerics.record import Record, command_record


@dataclasses.dataclass(frozen=True)
class Provenance:
    """What is needed to trace a result, and to make it again.

    Attributes:
        version: That of cdopricer.
        options: The choices that were made, by name.
        inputs: The name and the SHA-256 of each file that was read.
        warnings: All that were given, from the reading of those files on.
    """

    version: str
    options: Mapping[str, Any]
    inputs: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]

    @classmethod
    def _of(cls, record: Record, options: Mapping[str, Any]) -> Self:
        """The record of a command has its options."""
        version = importlib.metadata.version("cdopricer")
        return cls(version, dict(options) | record.options, tuple(record.inputs), record.warnings)

    @classmethod
    def _of_command(cls) -> Self:
        return cls._of(command_record() or Record(), {})

    @classmethod
    def _read(cls, summary: Mapping[str, Any]) -> Self:
        inputs = tuple((x["name"], x["sha256"]) for x in summary["inputs"])
        return cls(summary["version"], summary["options"], inputs, tuple(summary["warnings"]))

    def summary(self) -> dict[str, Any]:
        """As JSON holds it.

        Returns:
            The four fields, with each input as its `name` and `sha256`.
        """
        return {
            "version": self.version,
            "options": dict(self.options),
            "inputs": [{"name": name, "sha256": digest} for name, digest in self.inputs],
            "warnings": list(self.warnings),
        }
