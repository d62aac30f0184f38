"""A folder of entries with checksums and a limit on their total size. Processes may share it."""

import contextlib
import hashlib
import os
import re
import tempfile
import time
from pathlib import Path

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# An entry is named by its key, and a scratch file has a suffix too. No other file is ever deleted.
_OWN_FILE = re.compile(r"[0-9a-f]{64}(?P<scratch>\.\w+)?")
# Writing takes under a second, so a scratch file this old was left by a process that died.
_STALE_SECONDS = 3600


class Folder:
    """Keys are SHA-256 digests in hexadecimal, and `limit` is in bytes.

    Nothing here raises: where the disk fails, an entry is merely missing.
    """

    def __init__(self, path: Path, limit: int) -> None:
        self.path, self.limit = path, limit

    def read(self, key: str) -> bytes | None:
        """Exactly what was written under `key`, or None."""
        try:
            entry = (self.path / key).read_bytes()
        except OSError:
            return None
        checksum, content = entry[:_CHECKSUM_BYTES], entry[_CHECKSUM_BYTES:]
        if checksum != _checksum(key, content):
            return None
        # The time of modification records the last use, since many disks do not record access.
        with contextlib.suppress(OSError):
            os.utime(self.path / key)
        return content

    def write(self, key: str, content: bytes) -> None:
        """In one step, so that another process reads the old entry or the new one."""
        if _CHECKSUM_BYTES + len(content) > self.limit:
            return
        with contextlib.suppress(OSError):
            self.path.mkdir(parents=True, exist_ok=True, mode=0o700)
            handle, scratch = tempfile.mkstemp(prefix=f"{key}.", dir=self.path)
            try:
                with open(handle, "wb") as file:
                    file.write(_checksum(key, content) + content)
                os.replace(scratch, self.path / key)
            finally:
                Path(scratch).unlink(missing_ok=True)
        self.trim()

    def trim(self) -> None:
        """Deletes stale scratch files, and the least recently used entries that are over the limit."""
        entries = []
        with contextlib.suppress(OSError):
            for path in self.path.iterdir():
                # Another process may be deleting the same files.
                with contextlib.suppress(OSError):
                    if not (own := _OWN_FILE.fullmatch(path.name)):
                        continue
                    status = path.stat()
                    if not own["scratch"]:
                        entries.append((status.st_mtime_ns, status.st_size, path))
                    elif time.time() - status.st_mtime > _STALE_SECONDS:
                        path.unlink()
        total = 0
        for _, size, path in sorted(entries, reverse=True):
            total += size
            if total > self.limit:
                with contextlib.suppress(OSError):
                    path.unlink()


def _checksum(key: str, content: bytes) -> bytes:
    # With the key in it, a sound entry under another's name fails too.
    return hashlib.sha256(key.encode() + content).digest()
