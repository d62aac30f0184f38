import re

import pytest
from support import ROOT

import calibration
import cdopricer as cp
from cdopricer import dynamic, plots

PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if "```python" in page.read_text()
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_python_examples_run(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {"__name__": __name__}
    for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(code, names)
    assert "cp" in names


@pytest.mark.quick
@pytest.mark.parametrize(
    "package", [cp, calibration, dynamic, cp.large_deviations, plots], ids=lambda p: p.__name__
)
def test_the_manual_has_every_public_name(package):
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert [name for name in package.__all__ if not re.search(rf"[`.]{name}\b", manual)] == []
