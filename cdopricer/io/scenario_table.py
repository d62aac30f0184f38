"""The scenarios table."""

import logging

from cdopricer.io import columns
from cdopricer.io.table import FilePath, Row, located, read_table
from cdopricer.numerics.checks import InputError
from cdopricer.risk.shocks import Scenario, Shock

_MOVES = ("spread_bp", "spread_pct", "recovery_pct", "correlation_pct")
_ALIASES = {
    f"{figure}_{word}": figure
    for figure in ("spread", "recovery", "correlation")
    for word in ("shock", "shift", "change", "bump", "move")
}


def read_scenarios(path: FilePath) -> list[Scenario]:
    """A row is a shock to one `name`, or to all. Rows with one `scenario` are applied together."""
    required = ["scenario", " or ".join([*_MOVES, "default", "spread"])]
    table = read_table(path, required, _ALIASES, optional=["name"])
    # Any column may be absent, so one that is not understood would silently change the scenario.
    if table.ignored:
        logging.getLogger("cdopricer").warning("%s: these columns are ignored: %s", path, list(table.ignored))
    # A small move is as likely as a large one, so its size cannot show its unit.
    for column, header in table.rows[0].source.headers.items():
        if column == "spread" or (column in _MOVES and header.unit is None):
            example = "spread_bp or spread_pct" if column.startswith("spread") else column
            raise InputError(f"{path}: the column {header.label} needs its unit in its name, as in {example}")
    columns.notice_decimals(table.rows, ["spread_bp"], columns.SMALLEST_RUNNING_BP, "bp")
    for column in _MOVES[1:]:
        columns.notice_decimals(table.rows, [column], 1.0, "%")
    groups = columns.grouped(table.rows, "scenario")
    return [Scenario(name, tuple(map(_shock, rows))) for name, rows in groups.items()]


def _shock(row: Row) -> Shock:
    for column, other in (("spread_bp", "%"), ("spread_pct", "bp")):
        if row.filled(column) and row.figure(column)[1] == other:
            raise row.error(
                column,
                f"{row.text(column)} could be added or relative: spread_bp adds, and spread_pct scales",
            )
    spread, relative, recovery, correlation = (
        row.number(move) if row.filled(move) else 0.0 for move in _MOVES
    )
    name, default = row.text("name") if row.filled("name") else None, row.flag("default")
    with located(row.where("name")):
        return Shock(name, spread, relative, recovery, correlation, default)
