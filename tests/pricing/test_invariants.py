"""What must hold for any pool, structure and correlation, on seeded random cases."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FLAT, approx, on_coupon_dates, pool_of, structure

import cdopricer as cp

pytestmark = [pytest.mark.quick, pytest.mark.optimised]

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=40)
HAZARDS = st.lists(st.floats(0, 0.5), min_size=5, max_size=8, unique=True).map(np.array)
STRIKES = st.lists(st.integers(1, 999), min_size=1, max_size=5, unique=True).map(
    lambda k: np.array([0, *sorted(k), 1000]) / 1000
)
CORRELATIONS, RECOVERIES = st.floats(0, 0.98), st.floats(0, 0.9)
ROUNDING = 1e-8


def legs_of(strikes, hazards, recovery, correlation):
    return cp.price(
        structure(strikes), pool_of(hazards, recovery), FLAT, cp.BaseCorrelation([1], [correlation])
    )


@SEEDED
@given(STRIKES, HAZARDS, RECOVERIES, CORRELATIONS)
def test_tranches_add_up_to_the_pool_and_seniors_lose_less(strikes, hazards, recovery, correlation):
    with on_coupon_dates():
        legs, ends = legs_of(strikes, hazards, recovery, correlation), 0.25 * np.arange(21)
    alive = np.exp(-np.outer(ends, hazards)).mean(axis=1)
    assert np.diff(strikes) @ legs.protection == approx(
        (recovery - 1) * np.diff(alive) @ np.exp(-0.03 * (ends[1:] - 0.125)), abs=1e-12
    )
    assert np.diff(strikes) @ legs.annuity == approx((alive[1:] + alive[:-1]) / 8 @ np.exp(-0.03 * ends[1:]))
    assert np.diff(legs.protection, prepend=1.0, append=0.0).max() < ROUNDING
    assert not legs.arbitrage.any()


@SEEDED
@given(STRIKES, HAZARDS, RECOVERIES, CORRELATIONS, st.randoms(use_true_random=False))
def test_the_order_of_names_does_not_matter(strikes, hazards, recovery, correlation, random):
    shuffled = np.array(random.sample(list(hazards), len(hazards)))
    first, second = (legs_of(strikes, h, recovery, correlation).upfront for h in (hazards, shuffled))
    np.testing.assert_allclose(first, second, atol=ROUNDING)


@SEEDED
@given(STRIKES, HAZARDS, RECOVERIES, CORRELATIONS)
def test_wider_spreads_raise_every_loss_and_more_correlation_lowers_the_equity(
    strikes, hazards, recovery, correlation
):
    base = legs_of(strikes, hazards, recovery, correlation).protection
    assert (legs_of(strikes, hazards + 0.01, recovery, correlation).protection - base).min() > -ROUNDING
    assert legs_of(strikes, hazards, recovery, correlation + 0.01).protection[0] - base[0] < ROUNDING
