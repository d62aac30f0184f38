import jupytext
import pytest
from support import ROOT


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_no_nan(path, monkeypatch, capsys):
    monkeypatch.chdir(path.parent)
    names, cells = {"__name__": __name__}, jupytext.read(path).cells
    assert cells[0].cell_type == "markdown"
    for cell in cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
    assert "nan" not in capsys.readouterr().out.lower().split()
