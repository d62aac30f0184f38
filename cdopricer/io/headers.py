"""Which column a header means, and in what unit. Every table shares these spellings."""

import dataclasses
import re
from collections.abc import Callable, Collection, Mapping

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
    "date": "trade_date quote_date valuation_date pricing_date as_of as_of_date cob cob_date close_date"
    " business_date reporting_date report_date snapshot_date",
    "default_date": "date_of_default defaulted_on default_day credit_event_date event_date",
    "currency": "ccy cur curr crncy currency_code notional_currency notional_ccy",
    "index": "index_name reference_index underlying_index",
    "maturity": "maturity_date end_date expiry tenor term",
    "tenor": "term maturity maturity_date pillar",
    "tranche": "strikes",
    "attach": "attachment attachment_point attach_point lower_strike",
    "detach": "detachment detachment_point detach_point upper_strike exhaustion",
    "upfront": "upfront_mid mid_upfront upfront_fee points_upfront",
    "running": "running_spread running_coupon running_mid spread tranche_spread",
    "spread": "par_spread cds_spread mid_spread spread_mid mid",
    "index_spread": "index_level index_ref index_mid ref_spread reference_spread",
    "index_price": "index_px index_mid_price ref_price reference_price",
    "index_upfront": "index_points_upfront index_upfront_mid",
    "quoted_spread": "conventional_spread conv_spread flat_spread",
    "coupon": "fixed_coupon standard_coupon running running_coupon",
    "pd": "pd_1y 1y_pd pd_1yr 1yr_pd pd_1_year 1_year_pd one_year_pd pd_one_year pd_12m 12m_pd 12_month_pd"
    " pd_12_month annual_pd pd_annual prob_default default_prob prob_of_default 1y_default_probability"
    " default_probability_1y ttc_pd pd_ttc pit_pd pd_pit",
    "default_rate": "default_rates default_frequency annual_default_rate rate odr",
    "offer": "ask",
    "rate": "interest_rate risk_free_rate discount_rate",
    "names": "number_of_names num_names",
    "factor": "index_factor",
    "realised_loss": "realized_loss cumulative_loss",
    "zero_rate": "zero spot_rate",
    "par_rate": "swap_rate par par_swap_rate mid_swap",
    "discount_factor": "df discount",
    "instrument": "instrument_type",
    "id": "trade_id trade deal_id trade_ref",
    "side": "direction buy_sell protection",
    "start": "start_date forward_start effective_date",
    "trade_date": "date traded deal_date",
    "type": "product product_type trade_type instrument instrument_type contract_type",
    "fee": "fees upfront_amount upfront_paid upfront_payment upfront_premium premium_paid trade_upfront",
    "fixed_recovery": "fixed_recovery_rate recovery_override recovery_lock digital_recovery fixed_rr",
    "expiry": "expiry_date expiration expiration_date option_expiry exercise_date",
    "strike": "strike_spread option_strike",
    "volatility": "vol implied_vol implied_volatility",
    "option_type": "put_call call_put payer_receiver",
    "strike_price": "price_strike strike_px",
    "premium": "option_premium market_premium",
    "option_model": "model pricing_model",
    "calendar": "holidays holiday_calendar business_days business_centres business_centers",
    "base_correlation": "base_correlations base_corr base_correl correlation corr",
    "call_date": "first_call_date callable",
    "frequency": "payment_frequency coupon_frequency",
    "day_count": "day_count_convention dcc",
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
    family: bool = False
    """Whether it is one of a family of columns, such as those of each tranche."""


Family = Callable[[str], Header | None]
"""The meaning of a header that is one of a family, or None."""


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

    def __init__(
        self, columns: Collection[str], aliases: Mapping[str, str], family: Family | None = None
    ) -> None:
        self._columns, self._family = columns, family
        self._aliases = {_squeezed(spelling): column for spelling, column in aliases.items()}
        self._meanings: dict[str, list[tuple[int, str]]] = {}
        for column in columns:
            stem = split_unit(column)[0]
            for rank, spelling in enumerate([stem, *_SPELLINGS.get(stem, "").split()]):
                self._meanings.setdefault(_squeezed(spelling), []).append((2 * rank, column))

    def knows(self, header: Header) -> bool:
        return header.family or header.column in self._columns or tenor_label(header.column) is not None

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
            return (self._family and self._family(text)) or Header(full, text, unit)
        rank, _, column = meanings[0]
        return Header(column, column if column == name else text, unit, rank)


def _squeezed(name: str) -> str:
    return name.replace("_", "")
