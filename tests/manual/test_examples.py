import jupytext
import pytest
from support import ROOT

# Run after a notebook's cell of parameters, to keep it short.
SMALLER = {
    "granular_pricing_errors": "REPLICATIONS = 10",
    "model_study": "WEEKS, MODELS, MAPPINGS = 3, MODELS[:1], MAPPINGS[2:3]",
}


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_its_tables_are_those_of_the_manual(path, monkeypatch, capsys, caplog):
    monkeypatch.chdir(path.parent)
    # So that the level is put back, should a notebook change it.
    caplog.set_level("WARNING", "cdopricer")
    names, cells = {"__name__": __name__}, jupytext.read(path).cells
    assert cells[0].cell_type == "markdown"
    for cell in cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
        if "parameters" in cell.metadata.get("tags", ()):
            exec(SMALLER[path.stem], names)
    printed, page = capsys.readouterr().out, (ROOT / "docs" / "validation.md").read_text("utf-8")
    assert "nan" not in printed.lower().split()
    assert [row for row in printed.splitlines() if row.startswith("| ") and row not in page] == []
