"""Positions in contracts."""

import dataclasses
import datetime as dt
import math
from typing import Any, ClassVar, Literal, get_args

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.cds import CDS, IndexCDS
from cdopricer.contracts.option import IndexOption
from cdopricer.contracts.position import Position, Protection
from cdopricer.contracts.tranche import Tranche
from cdopricer.market import dates
from cdopricer.market.dates import Roll
from cdopricer.numerics.checks import InputError, array_module

Side = Literal["buy", "sell"]
OptionModelName = Literal["pedersen", "black-spread", "black-price"]


@dataclasses.dataclass(frozen=True, repr=False)
class Trade(Protection):
    """Protection on a tranche.

    Attributes:
        id: The trade's label.
        attach: The original attachment, as a fraction of the pool's notional.
        detach: The original detachment, likewise.
        maturity: A date, or a tenor such as "5Y".
        coupon: The running coupon, as a decimal.
        notional: The original one, in currency and above zero.
        side: Whether protection is bought or sold.
        start: When protection begins, if it starts forward.
        reset: Whether defaults before `start` are ignored.
        fixed_recovery: The recovery that every default pays by, past ones too, as a decimal.
        on_index: Whether it stays on the index when the rest of its book is priced on a bespoke pool.
        upfront: What the buyer paid, clean, as a fraction of the notional outstanding when it was traded.
        trade_date: When it was traded. A tenor runs from this day.
        traded_seasoning: The index's factor and realised loss on that day, as fractions of the original
            notional. Without it they follow from the dates of the pool's defaults.
        calendar: The name of a `holiday_calendar`, for its payments and settlement. By default, weekends.
        index: The index whose fit prices it, in a book on several. A label, which `==` ignores.
        currency: That of its notional. A label too.
        pool: The label of its bespoke pool on a `Desk`, or "" for the index. A label too.
    """

    id: str
    attach: float
    detach: float
    maturity: dt.date | str
    coupon: float
    notional: float = 1.0
    side: Side = "buy"
    reset: bool = dataclasses.field(default=False, kw_only=True)
    on_index: bool = dataclasses.field(default=False, kw_only=True)
    _modelled: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.reset and self.start is None:
            raise InputError("a reset needs a start")
        if not 0 <= self.attach < self.detach <= 1:
            raise InputError(f"a tranche needs 0 <= attach < detach <= 100%, not {self.label}")
        super().__post_init__()

    @property
    def label(self) -> str:
        """The contract in a few words."""
        return f"{100 * self.attach:g}-{100 * self.detach:g}%"

    def contract(self, date: dt.date) -> Tranche:
        """The tranche as `price` takes it on `date`.

        Args:
            date: The valuation date.

        Returns:
            The contract, per unit of notional.
        """
        return Tranche(self.attach, self.detach, self._schedule(date), self.coupon, reset=self.reset)

    def lost(self, realised_loss: float) -> float:
        """The fraction of the notional that a realised pool loss takes."""
        return float(self._lost(realised_loss))

    def remaining(self, factor: float, realised_loss: float) -> float:
        """The fraction of the notional that neither losses nor recoveries have reached."""
        return float(self._left(factor, realised_loss))

    def _lost(self, realised_loss: Any) -> Any:
        share = (realised_loss - self.attach) / (self.detach - self.attach)
        return array_module(share).clip(share, 0.0, 1.0)

    def _left(self, factor: Any, realised_loss: Any) -> Any:
        return self._lost(realised_loss + factor) - self._lost(realised_loss)


@dataclasses.dataclass(frozen=True, repr=False)
class BasketTrade(Protection):
    """Protection on some of a pool's defaults. It takes the keywords of a `Trade`, but for the tranche's two.

    Attributes:
        id: The trade's label.
        rank: The first default that it covers, counting from 1.
        last_rank: The last one.
        maturity: A date, or a tenor such as "5Y".
        coupon: The running coupon, as a decimal.
        notional: That of one name, in currency and above zero.
        side: Whether protection is bought or sold.
    """

    id: str
    rank: int
    last_rank: int
    maturity: dt.date | str
    coupon: float
    notional: float = 1.0
    side: Side = "buy"
    _modelled: ClassVar[bool] = True
    _seasoned: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not 1 <= self.rank <= self.last_rank:
            raise InputError(f"a basket needs 1 <= rank <= last_rank, not {self.rank} and {self.last_rank}")
        super().__post_init__()

    @property
    def label(self) -> str:
        """The contract in a few words."""
        return (
            f"default {self.rank}"
            if self.rank == self.last_rank
            else f"defaults {self.rank}-{self.last_rank}"
        )

    @property
    def position(self) -> float:
        """The notional of all the defaults that it covers, in currency, positive to a buyer."""
        return super().position * (self.last_rank - self.rank + 1)

    def contract(self, date: dt.date) -> NthToDefault:
        """The basket as `price` takes it on `date`.

        Args:
            date: The valuation date.

        Returns:
            The contract, per unit of notional.
        """
        return NthToDefault(self.rank, self._schedule(date), self.coupon, last_rank=self.last_rank)


@dataclasses.dataclass(frozen=True, repr=False)
class IndexTrade(Protection):
    """Protection on the whole pool. It takes the keywords of a `BasketTrade`.

    Names that default before a forward `start` leave it unpaid.

    Attributes:
        id: The trade's label.
        maturity: A date, or a tenor such as "5Y".
        coupon: The running coupon, as a decimal.
        notional: The original one, in currency and above zero.
        side: Whether protection is bought or sold.
    """

    id: str
    maturity: dt.date | str
    coupon: float
    notional: float = 1.0
    side: Side = "buy"

    @property
    def label(self) -> str:
        """The contract in a few words."""
        return "index"

    def contract(self, date: dt.date) -> IndexCDS:
        """The index as `price` takes it on `date`.

        Args:
            date: The valuation date.

        Returns:
            The contract, per unit of notional.
        """
        return IndexCDS(self._schedule(date), self.coupon)


@dataclasses.dataclass(frozen=True, repr=False)
class CDSTrade(Protection):
    """Protection on one name. It takes the keywords of a `BasketTrade`.

    It is priced on the curve that the name's own quotes give, without any scaling to the index.

    Attributes:
        id: The trade's label.
        name: One of the pool's names, in any letter case and spacing.
        maturity: A date, or a tenor such as "5Y", which rolls as single names do.
        coupon: The running coupon, as a decimal.
        notional: In currency, and above zero.
        side: Whether protection is bought or sold.
    """

    id: str
    name: str
    maturity: dt.date | str
    coupon: float
    notional: float = 1.0
    side: Side = "buy"
    _roll: ClassVar[Roll] = "single-name"
    _seasoned: ClassVar[bool] = False

    @property
    def _name(self) -> str:
        return self.name

    @property
    def label(self) -> str:
        """The contract in a few words."""
        return self.name

    def contract(self, date: dt.date) -> CDS:
        """The CDS as `price` takes it on `date`, which gives its legs on every name of a pool.

        Args:
            date: The valuation date.

        Returns:
            The contract, per unit of notional.
        """
        return CDS(self._schedule(date), self.coupon)


@dataclasses.dataclass(frozen=True, repr=False)
class OptionTrade(Position):
    """An option on the index. Of a `Trade`'s keywords it takes those from `upfront` on.

    Attributes:
        id: The trade's label.
        expiry: The day of exercise.
        maturity: The index's: a date, or a tenor such as "5Y".
        coupon: The index's running coupon, as a decimal.
        notional: The original one, in currency and above zero.
        side: Whether the option is bought or sold.
        payer: Whether it is the right to buy protection. A receiver is the right to sell it.
        strike: A quoted spread, as a decimal.
        strike_price: In place of `strike`, a price as a fraction of par: 1.06 for 106.
        volatility: That of `model`, as a decimal.
        premium: In place of `volatility`, its value today as a fraction of the notional. The volatility
            that this implies is held as the market moves.
        model: "pedersen", "black-spread" or "black-price".
    """

    id: str
    expiry: dt.date
    maturity: dt.date | str
    coupon: float
    notional: float = 1.0
    side: Side = "buy"
    _: dataclasses.KW_ONLY
    payer: bool = True
    strike: float | None = None
    strike_price: float | None = None
    volatility: float | None = None
    premium: float | None = None
    model: OptionModelName = "pedersen"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "expiry", dates.as_date(self.expiry, "expiry"))
        if (self.strike is None) == (self.strike_price is None):
            raise InputError("an option needs exactly one of strike, a spread, and strike_price")
        if (self.volatility is None) == (self.premium is None):
            raise InputError("an option needs exactly one of a volatility, and a premium that implies one")
        for name in ("strike", "strike_price", "volatility", "premium"):
            if not 0 <= (value := getattr(self, name) or 0.0) < math.inf:
                raise InputError(f"{name} must be zero or more, but is {value:g}")
        if self.model not in (names := get_args(OptionModelName)):
            raise InputError(f"model must be one of {', '.join(names)}, not {self.model!r}")

    @property
    def label(self) -> str:
        """The contract in a few words."""
        strike = (
            f"{1e4 * (self.strike or 0):g} bp"
            if self.strike_price is None
            else f"{100 * self.strike_price:g}"
        )
        return f"{'payer' if self.payer else 'receiver'} {strike}"

    def contract(self, date: dt.date) -> IndexOption:
        """The option as `price_option` takes it on `date`. By default it is on the index's first version.

        Args:
            date: The valuation date.

        Returns:
            The contract, per unit of notional.
        """
        factor, loss = self.traded_seasoning or (1.0, 0.0)
        return IndexOption(
            *(date, self.expiry, self.maturity_on(date), self.coupon, self.strike, self.payer),
            strike_price=self.strike_price,
            traded_factor=factor,
            traded_loss=loss,
            holidays=self.holidays,
        )


AnyTrade = Trade | BasketTrade | IndexTrade | CDSTrade | OptionTrade
