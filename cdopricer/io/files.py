"""Reading a file of bounded size, and writing without loss."""

import hashlib
import os
import shutil
import tempfile
import uuid
from pathlib import Path

from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import Record

MAX_BYTES = 100_000_000


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe has no size, so the read is bounded too.
            size = os.fstat(file.fileno()).st_size
            content = file.read(MAX_BYTES + 1) if size <= MAX_BYTES else b""
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if max(size, len(content)) > MAX_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_BYTES // 10**6} MB")
    Record(inputs={(str(path), hashlib.sha256(content).hexdigest()): None}).replay()
    return content


def check_writable(path: Path) -> None:
    """Raises now what `write_atomically` would raise later, as far as that can be known."""
    try:
        target = path.resolve()
        if target.is_dir() or not target.parent.is_dir():
            raise InputError(
                f"{path}: cannot be written: {'it is a' if target.is_dir() else 'no such'} folder"
            )
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot be written: it is not a regular file")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replaces `path` in one step, so that a failure leaves any old file whole."""
    target = path.resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot be written: it is not a regular file")
        with scratch.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if scratch.exists():
            scratch.unlink()
