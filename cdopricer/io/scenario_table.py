"""The scenarios table."""

from collections.abc import Iterable

from cdopricer.io.cells import DASHES
from cdopricer.io.columns import SMALLEST_RUNNING_BP, grouped, index_labels, notice_decimals
from cdopricer.io.table import USUAL_GROUPS, ColumnNames, FilePath, Row, located, read_table
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import recording, stamped
from cdopricer.risk.shocks import Scenario, Shock

_MOVES = ("spread_bp", "spread_pct", "recovery_pct", "correlation_pct", "rate_bp", "volatility_pct")
_EVERY = ("all", "parallel")
_ALIASES = {
    f"{figure}_{word}": figure
    for figure in ("spread", "recovery", "correlation", "rate", "volatility")
    for word in ("shock", "shift", "change", "bump", "move")
} | {"rates": "rate", "ir": "rate", "vol_shock": "volatility", "vol_shift": "volatility"}


def read_scenarios(
    path: FilePath, *, columns: ColumnNames = None, groups: Iterable[str] = ()
) -> list[Scenario]:
    """Reads a table in which a row is a shock to one name, to a group of names, or to all.

    Args:
        path: A CSV, TSV or xlsx file, whose headers give their units.
        columns: The file's own header for any of our columns.
        groups: Columns of the pools that may limit a shock, beside sector, industry, rating, country and
            region.

    Returns:
        A scenario for each label in the column `scenario`, with its rows' shocks as decimals.
    """
    with recording() as record:
        scenarios = _scenarios(path, columns, groups)
    return [stamped(scenario, record) for scenario in scenarios]


def _scenarios(path: FilePath, columns: ColumnNames, wanted: Iterable[str]) -> list[Scenario]:
    required = ["scenario", " or ".join([*_MOVES, "default", "spread"])]
    table = read_table(
        path, required, _ALIASES, optional=["name", "tenor", "index", *USUAL_GROUPS], columns=columns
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
    others = {header: table.others[header] for header in table.groups(wanted)}

    def shock(row: Row) -> Shock:
        limits = {header: row.peek(header) for header in USUAL_GROUPS}
        return _shock(row, labelled, limits | {key: x.get(row.place, "") for key, x in others.items()})

    scenarios = [Scenario(name, tuple(map(shock, rows))) for name, rows in groups.items()]
    table.notice_unused()
    return scenarios


def _shock(row: Row, labelled: bool, limits: dict[str, str]) -> Shock:
    """`labelled` says whether the column index names indices. Beside a name, `limits` only describe it."""
    if row.filled("tenor") and row.text("tenor").lower() not in _EVERY:
        raise row.error(
            "tenor",
            f"a shock cannot be limited to {row.text('tenor')}: it moves every tenor of its names."
            " Remove the column",
        )
    where = {key: text for key, text in limits.items() if text not in DASHES and text.lower() not in _EVERY}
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
            where={} if name else where,
        )
