"""Single tranche and index quotes."""

import dataclasses
import datetime as dt
from typing import Any, Literal

import numpy as np

import cdopricer as cp
from cdopricer.numerics.checks import array_module

QuotedAs = Literal["upfront", "spread"]


@dataclasses.dataclass(frozen=True)
class TrancheQuote:
    """A tranche's quote: pay this upfront and this running spread. All figures are decimals.

    Attributes:
        maturity: The tranche's.
        attach: The original attachment, as a fraction of the index's notional.
        detach: The original detachment, likewise.
        upfront: Clean, as a fraction of the tranche's current notional.
        running: The running spread or coupon.
        quoted_as: Which of the two is the quote: by default the upfront, unless that is zero.
        bid: In the unit of the quote.
        offer: Likewise.
        correlation: A base correlation at `detach`, supplied in place of a quote. `calibrate` then works out
            the upfront on `running`, or with none the par spread, and its fit holds that instead.
        delta: The dealer's: the index notional that hedges one unit of the tranche. A fit shows its own too.
    """

    maturity: dt.date
    attach: float
    detach: float
    upfront: float
    running: float
    quoted_as: QuotedAs | None = None
    bid: float | None = None
    offer: float | None = None
    correlation: float | None = dataclasses.field(default=None, kw_only=True)
    delta: float | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not 0 <= self.attach < self.detach <= 1:
            raise cp.InputError(f"a tranche needs 0 <= attach < detach <= 100%, not {self.label}")
        if not np.isfinite([self.upfront, self.running]).all() or self.running < 0:
            raise cp.InputError(f"{self.label} needs a finite upfront and a running spread of zero or more")
        if self.quoted_as not in (None, "upfront", "spread"):
            raise cp.InputError(f"quoted_as must be 'upfront' or 'spread', not {self.quoted_as!r}")
        if self.bid is not None and self.offer is not None and self.offer < self.bid:
            raise cp.InputError(f"the offer for {self.label} is below its bid")
        if self.correlation is not None and not (0 <= self.correlation <= 1 and self.detach < 1):
            raise cp.InputError(f"{self.label}: a base correlation is from 0 to 1, at a strike below 100%")

    @property
    def label(self) -> str:
        """The strikes and the maturity."""
        return f"{100 * self.attach:g}-{100 * self.detach:g}% to {self.maturity}"

    @property
    def by_upfront(self) -> bool:
        """Whether the upfront is the quote."""
        return self.upfront != 0 if self.quoted_as is None else self.quoted_as == "upfront"

    @property
    def scale(self) -> float:
        """From a decimal to the market's unit: points of upfront, or basis points."""
        return 1e2 if self.by_upfront else 1e4

    @property
    def market(self) -> float:
        """The quote in the market's unit."""
        if self.correlation is not None:
            raise cp.InputError(
                f"{self.label} has a base correlation and no quote yet; `calibrate` gives it one"
            )
        return float(f"{self.scale * (self.upfront if self.by_upfront else self.running):.14g}")

    def _shifted(self, change: float) -> "TrancheQuote":
        """By this much in the market's unit, bid and offer too."""
        step, by_upfront = change / self.scale, self.by_upfront
        sides: Any = {key: x + step for key in ("bid", "offer") if (x := getattr(self, key)) is not None}
        quote = {"upfront": self.upfront + step} if by_upfront else {"running": max(self.running + step, 0.0)}
        return dataclasses.replace(self, quoted_as="upfront" if by_upfront else "spread", **quote | sides)

    def describe(self, value: float) -> str:
        """A `value` in the market's unit, with that unit."""
        return f"{value:.6g}{'% upfront' if self.by_upfront else ' bp'}"


def model_quote(protection: Any, annuity: Any, upfront: Any, running: Any, by_upfront: Any) -> Any:
    """The model's value of the quoted figure, in the market's unit, with the other figure as given."""
    return array_module(protection, annuity).where(
        by_upfront > 0, 1e2 * (protection - running * annuity), 1e4 * (protection - upfront) / annuity
    )


@dataclasses.dataclass(frozen=True)
class IndexQuote:
    """The index's level to one maturity. All figures are decimals.

    Attributes:
        maturity: The index's.
        spread: Its par spread or, with a `coupon`, its quoted spread.
        coupon: Its running coupon.
        upfront: The clean upfront on that coupon. If given, it is the quote, and `spread` only an estimate.
            A fit holds the exact quoted spread instead, which depends on the discount curve.
        close: The index's spread now, if the tranches were quoted at another, their reference level. They are
            fitted at `spread`, and the fit then stands at this level with its model held.
    """

    maturity: dt.date
    spread: float
    coupon: float | None = None
    upfront: float | None = dataclasses.field(default=None, kw_only=True)
    close: float | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.close is not None and not 0 < self.close < np.inf:
            raise cp.InputError(
                f"the index's close to {self.maturity} must be above zero, not {self.close:g}"
            )
        if self.upfront is not None and self.coupon is None:
            raise cp.InputError(f"the index's upfront to {self.maturity} needs its coupon")
