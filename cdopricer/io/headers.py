"""Which column a header means, and in what unit. Every table shares these spellings."""

import dataclasses
import re
from collections.abc import Collection, Mapping

from cdopricer.io.cells import tenor_label

_UNITS = {
    **dict.fromkeys(["pct", "percent", "percentage", "pts", "points"], "%"),
    **dict.fromkeys(["bp", "bps", "basis_points"], "bp"),
    **dict.fromkeys(["decimal", "decimals"], ""),
}
_SUFFIXES = {"%": "_pct", "bp": "_bp", "": "_decimal", None: ""}
_UNIT = re.compile(rf"(.*?)(?:(?:^|_)(?:in_)?({'|'.join(_UNITS)}))?")
_AROUND_A_TENOR = re.compile(rf"(?<![a-z])(cds|par|mid|spreads?|sprd|in|basis|{'|'.join(_UNITS)})(?![a-z])")

# A spelling counts only in a table that has the column, and the column's own name comes first.
_SPELLINGS = {
    "name": "ticker company company_name issuer issuer_name entity entity_name reference_entity short_name",
    "recovery": "recovery_rate recoveries rec_rate recov rr assumed_recovery",
    "notional": "notional_amount notional_usd notional_eur notional_gbp original_notional nominal amount",
    "weight": "weights weighting index_weight",
    "defaulted": "default is_defaulted in_default",
    "default": "defaulted",
    "date": "trade_date quote_date valuation_date pricing_date as_of as_of_date",
    "index": "index_name",
    "maturity": "maturity_date end_date expiry tenor term",
    "tenor": "term maturity maturity_date pillar",
    "tranche": "strikes",
    "attach": "attachment attachment_point attach_point lower_strike",
    "detach": "detachment detachment_point detach_point upper_strike exhaustion",
    "upfront": "upfront_mid mid_upfront upfront_fee points_upfront",
    "running": "running_spread running_coupon running_mid spread tranche_spread",
    "spread": "par_spread cds_spread mid_spread spread_mid mid",
    "index_spread": "index_level index_ref index_mid ref_spread reference_spread",
    "offer": "ask",
    "rate": "interest_rate risk_free_rate discount_rate",
    "names": "number_of_names num_names",
    "factor": "index_factor",
    "realised_loss": "realized_loss cumulative_loss",
    "zero_rate": "zero spot_rate",
    "par_rate": "swap_rate",
    "discount_factor": "df discount",
    "instrument": "instrument_type",
    "id": "trade_id trade deal_id trade_ref",
    "side": "direction buy_sell protection",
    "start": "start_date forward_start",
    "scenario": "scenario_name scenario_id",
}


@dataclasses.dataclass(frozen=True)
class Header:
    column: str
    label: str
    """What to call it in a message."""
    unit: str | None = None
    """The one that the header states, if any: "%", "bp", or "" for decimals."""
    rank: int = 0
    """Of two headers for one column, the lower is the nearer to its name."""


def snake(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)
    return re.sub(r"[\W_]+", "_", spaced.lower().replace("%", " pct ")).strip("_")


def split_unit(name: str) -> tuple[str, str | None]:
    """A name in snake case without its unit, and the unit."""
    parts = _UNIT.fullmatch(name)
    assert parts
    stem, unit = parts[1], _UNITS.get(parts[2])
    # "attach_pct (%)" gives its unit twice.
    return stem.removesuffix(_SUFFIXES[unit]), unit


class Vocabulary:
    """The `columns` that a table may have. `aliases` are further spellings, in snake case."""

    def __init__(self, columns: Collection[str], aliases: Mapping[str, str]) -> None:
        self._aliases = {_squeezed(spelling): column for spelling, column in aliases.items()}
        self._meanings: dict[str, list[tuple[int, str]]] = {}
        for column in columns:
            stem = split_unit(column)[0]
            for rank, spelling in enumerate([stem, *_SPELLINGS.get(stem, "").split()]):
                self._meanings.setdefault(_squeezed(spelling), []).append((2 * rank, column))

    def header(self, text: str) -> Header:
        name = snake(text := text[:100])
        stem, unit = split_unit(name)
        if tenor := tenor_label(_AROUND_A_TENOR.sub("", text.lower()).strip(" _-()[]%,")):
            return Header(tenor, tenor, unit)
        if _squeezed(stem) in self._aliases:
            stem = self._aliases[_squeezed(stem)]
        full = self._aliases.get(_squeezed(name), stem + _SUFFIXES[unit])
        # "Running bp" may have lost its space.
        if unit is None and (glued := re.fullmatch(r"(.+?)(pct|bp)s?", stem)) and glued[1] in self._meanings:
            full = f"{glued[1]}_{glued[2]}"
        stem, unit = split_unit(full)
        # The nearest column has the header's own unit, or else none.
        meanings = sorted(
            (rank + (split_unit(column)[1] != unit), split_unit(column)[1] is not None, column)
            for rank, column in self._meanings.get(_squeezed(stem), [])
        )
        if not meanings:
            return Header(full, text, unit)
        rank, _, column = meanings[0]
        return Header(column, column if column == name else text, unit, rank)


def _squeezed(name: str) -> str:
    return name.replace("_", "")
