"""Brings the README, the data's notes and the notebooks into the site, and keeps the links to them whole."""

import posixpath
import re
from pathlib import Path
from typing import Any

import jupytext
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_ROOT = Path(__file__).parents[2]
_NOTEBOOKS = {
    f"examples/{path.name}": f"examples/{path.stem}.md" for path in sorted(_ROOT.glob("examples/*.py"))
}
# From a file's place in the repository to its page in the site.
_PAGES = {"README.md": "index.md", "data/README.md": "data/README.md"} | _NOTEBOOKS
_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)([^)#\s]+)(?=(?:#[^)\s]*)?\))")
_CODE = re.compile(r"(```.*?```|`[^`\n]*`)", re.DOTALL)


def on_config(config: MkDocsConfig) -> None:
    next(entry["Examples"] for entry in config.nav if "Examples" in entry).extend(_NOTEBOOKS.values())


def on_files(files: Files, config: MkDocsConfig) -> None:
    for source, page in _PAGES.items():
        text = _notebook(source) if source in _NOTEBOOKS else (_ROOT / source).read_text("utf-8")
        files.append(File.generated(config, page, content=text))


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    here = page.file.src_uri
    source = next((source for source, name in _PAGES.items() if name == here), f"docs/{here}")

    def moved(link: re.Match) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        target = (_PAGES | {"examples": "examples.md"}).get(target, target.removeprefix("docs/"))
        return posixpath.relpath(target, posixpath.dirname(here) or ".")

    return "".join(part if k % 2 else _LINK.sub(moved, part) for k, part in enumerate(_CODE.split(markdown)))


def _notebook(source: str) -> str:
    cells = [
        cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```"
        for cell in jupytext.read(_ROOT / source).cells
    ]
    return "\n\n".join([*cells, f"This page is `{source}` in the repository."])
