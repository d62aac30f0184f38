"""A loan book, as a bank keeps it."""

import dataclasses

import numpy as np
from jaxtyping import Float

from cdopricer.market.credit import CreditCurves
from cdopricer.market.ownership import copy_inputs
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import checked

_ALMOST_ONE = 1 - 2.0**-53


@dataclasses.dataclass(frozen=True, eq=False)
class LoanBook:
    """A book of loans, as `read_loans` gives it. Each array has one entry a loan.

    Args:
        names: The loans' or their borrowers' names.
        exposure: In currency.
        pd: The probability of default within one year, as a decimal.
        lgd: The loss given default, as a fraction of the exposure.
        correlation: Asset correlations, for `Gaussian`.
        lgd_deviation: The standard deviation of a beta loss given default, as a fraction of the exposure.
    """

    names: tuple[str, ...]
    exposure: Float[np.ndarray, " loan"]
    pd: Float[np.ndarray, " loan"]
    lgd: Float[np.ndarray, " loan"]
    correlation: Float[np.ndarray, " loan"] | None = None
    lgd_deviation: Float[np.ndarray, " loan"] | None = None

    def __post_init__(self) -> None:
        copy_inputs(self)

    @property
    def pool(self) -> Pool:
        """With flat hazards, which extend the probabilities to other horizons."""
        pd, lgd = (np.asarray(checked(x, name, 0, 1)) for x, name in ((self.pd, "pd"), (self.lgd, "lgd")))
        # A pool's hazards are finite and its recoveries below one, so sure outcomes move by one rounding.
        curves = CreditCurves.flat(-np.log1p(-np.minimum(pd, _ALMOST_ONE)))
        return Pool(
            curves, np.minimum(1 - lgd, _ALMOST_ONE), self.exposure, recovery_deviation=self.lgd_deviation
        )


def basel_correlation(pd: Float[np.ndarray, " loan"]) -> Float[np.ndarray, " loan"]:
    """The Basel IRB asset correlation of a corporate borrower: 24% for the safest, falling to 12%."""
    return 0.24 - 0.12 * np.expm1(-50 * pd) / np.expm1(-50)
