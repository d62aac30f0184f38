import re

import pytest
from pages import PAGES, blocks, run_page
from public import PACKAGES, definitions
from support import ROOT


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_python_runs_as_pasted_and_prints_what_is_shown(page, tmp_path):
    is_tutorial = page.name.startswith("tutorial")
    for (code, shown), printed in zip(blocks(page), run_page(page, tmp_path), strict=True):
        if shown is not None or is_tutorial:
            assert printed == (shown or ""), code
    if is_tutorial:
        pictures = re.findall(r"\]\(images/(.+?)\)", page.read_text("utf-8"))
        assert sorted(pictures) == sorted(path.name for path in tmp_path.glob("*.png"))


@pytest.mark.quick
@pytest.mark.parametrize("prefix", PACKAGES.values())
def test_the_manual_has_every_public_name(prefix):
    manual = "".join(page.read_text("utf-8") for page in PAGES[1:])
    names = [definition.name for definition in definitions() if definition.prefix == prefix]
    assert names
    assert [name for name in names if not re.search(rf"[`.]{name}\b", manual)] == []


@pytest.mark.quick
def test_every_notebook_is_listed():
    listed = re.findall(r"\]\(\.\./examples/(.+?)\)", (ROOT / "docs" / "examples.md").read_text("utf-8"))
    assert sorted(listed) == sorted(path.name for path in (ROOT / "examples").glob("*.py"))


@pytest.mark.quick
def test_every_dated_or_numbered_citation_is_in_the_bibliography():
    bibliography = (ROOT / "docs" / "bibliography.md").read_text("utf-8")
    sources = [
        *PAGES,
        *(p for top in ("cdopricer", "calibration", "examples") for p in (ROOT / top).rglob("*.py")),
    ]
    citation = r"\b([A-Z][a-zé]+)(?:'s)? \((?:19|20)\d\d\)|\b([A-Z][a-zé]+)'s \(?(?:Theorem |Table )?\d+\.\d"
    authors = {a or b for path in sources for a, b in re.findall(citation, path.read_text("utf-8"))}
    assert "Leijdekker" in authors
    assert sorted(author for author in authors if author not in bibliography) == []
