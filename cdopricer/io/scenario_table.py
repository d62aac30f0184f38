"""The scenarios table."""

from cdopricer.io.columns import SMALLEST_RUNNING_BP, grouped, index_labels, notice_decimals
from cdopricer.io.table import ColumnNames, FilePath, Row, located, read_table
from cdopricer.numerics.checks import InputError
from cdopricer.risk.shocks import Scenario, Shock

_MOVES = ("spread_bp", "spread_pct", "recovery_pct", "correlation_pct", "rate_bp", "volatility_pct")
# Without a name, a shock meant for one of these would move the whole pool.
_GROUPS = ("sector", "industry", "rating", "country", "region")
_ALIASES = {
    f"{figure}_{word}": figure
    for figure in ("spread", "recovery", "correlation", "rate", "volatility")
    for word in ("shock", "shift", "change", "bump", "move")
} | {"rates": "rate", "ir": "rate", "vol_shock": "volatility", "vol_shift": "volatility"}


def read_scenarios(path: FilePath, *, columns: ColumnNames = None) -> list[Scenario]:
    """Reads a table in which a row is a shock to one name, or to all.

    Args:
        path: A CSV, TSV or xlsx file, whose headers give their units.
        columns: The file's own header for any of our columns.

    Returns:
        A scenario for each label in the column `scenario`, with its rows' shocks as decimals.
    """
    required = ["scenario", " or ".join([*_MOVES, "default", "spread"])]
    table = read_table(
        path, required, _ALIASES, optional=["name", "tenor", "index", *_GROUPS], columns=columns
    )
    # A small move is as likely as a large one, so its size cannot show its unit.
    for column, header in table.headers.items():
        if column == "spread" or (column in _MOVES and header.unit is None):
            example = "spread_bp or spread_pct" if column.startswith("spread") else column
            raise InputError(f"{path}: the column {header.label} needs its unit in its name, as in {example}")
    for column in _MOVES:
        smallest, unit = (SMALLEST_RUNNING_BP, "bp") if column.endswith("_bp") else (1.0, "%")
        notice_decimals(table.rows, [column], smallest, unit)
    groups = grouped(table.rows, "scenario")
    labelled = bool(index_labels(table.rows))
    scenarios = [
        Scenario(name, tuple(_shock(row, labelled) for row in rows)) for name, rows in groups.items()
    ]
    table.notice_unused()
    return scenarios


def _shock(row: Row, labelled: bool) -> Shock:
    """`labelled` says whether the column index names indices."""
    for column in ("tenor", *(() if row.filled("name") else _GROUPS)):
        if row.filled(column) and row.text(column).lower() not in ("all", "parallel"):
            raise row.error(
                column,
                f"a shock cannot be limited to {row.text(column)}: it moves every tenor of one name, or of"
                " all. List the names, or remove the column",
            )
    for column, other in (("spread_bp", "%"), ("spread_pct", "bp")):
        if row.filled(column) and row.figure(column)[1] == other:
            raise row.error(
                column,
                f"{row.text(column)} could be added or relative: spread_bp adds, and spread_pct scales",
            )
    spread, relative, recovery, correlation, rate, volatility = (
        row.number(move) if row.filled(move) else 0.0 for move in _MOVES
    )
    name, default = row.text("name") if row.filled("name") else None, row.flag("default")
    index = row.text("index") if labelled and row.filled("index") else None
    with located(row.where("name")):
        return Shock(
            name,
            spread,
            relative,
            recovery,
            correlation,
            default,
            rate=rate,
            volatility=volatility,
            index=index,
        )
