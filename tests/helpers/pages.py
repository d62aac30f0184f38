"""The manual's pages, and their Python run as a reader would paste it."""

import os
import re
import subprocess
import sys

from support import DATA, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(r"```python\n((?:(?!```).)*)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)
_MARK = "\x1e"
# These only shorten compiling.
_SPEED = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.1"}


def blocks(page):
    """Each block of Python, with the text block that follows it as its output, or None."""
    return [match.groups() for match in _BLOCK.finditer(page.read_text("utf-8"))]


def run_page(page, folder):
    """What each block prints, in a new process in `folder`. Only a tutorial goes without the data."""
    if not page.name.startswith("tutorial"):
        (folder / "data").symlink_to(DATA)
    script = "".join(f"{code}\nprint(end={_MARK!r})\n" for code, _ in blocks(page))
    (folder / "pasted.py").write_text(script, "utf-8")
    settings = {k: v for k, v in os.environ.items() if not k.startswith("JAX_") or k.endswith("CACHE_DIR")}
    result = subprocess.run(
        [sys.executable, "-X", "utf8", "-W", "error", "pasted.py"],
        cwd=folder,
        env=settings | _SPEED,
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.split(_MARK)[:-1]
