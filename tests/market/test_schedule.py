import datetime as dt

import numpy as np
import pytest
import QuantLib as ql

import cdopricer as cp

pytestmark = pytest.mark.quick


def to_ql(date):
    return ql.Date(date.day, date.month, date.year)


@pytest.mark.parametrize(
    ("date", "roll", "expected"),
    [
        ("2016-03-19", "single-name", "2020-12-20"),
        ("2016-03-20", "single-name", "2021-06-20"),
        ("2007-01-31", "index", "2011-12-20"),
        ("2007-01-31", "single-name", "2012-03-20"),
        ("2025-01-31", "quarterly", "2030-03-20"),
    ],
)
def test_five_year_maturity(date, roll, expected):
    assert cp.standard_maturity(dt.date.fromisoformat(date), "5Y", roll).isoformat() == expected


@pytest.mark.parametrize(
    ("month", "day", "accrued"), [(3, 18, 24166.67), (3, 19, 0), (3, 20, 277.78), (6, 19, 25555.56)]
)
def test_accrued_on_ten_million(month, day, accrued):
    schedule = cp.Schedule.standard(dt.date(2009, month, day), "5Y")
    assert 1e7 * 0.01 * float(schedule.accrued) == pytest.approx(accrued, abs=0.005)


def test_every_trade_date_of_four_years_equals_quantlib():
    for offset in range(4 * 365):
        date = dt.date(2014, 1, 1) + dt.timedelta(offset)
        if date.weekday() >= 5:
            continue
        rule = ql.DateGeneration.CDS2015 if date >= dt.date(2015, 12, 21) else ql.DateGeneration.CDS
        today = to_ql(date)
        ql.Settings.instance().evaluationDate = today
        end = ql.cdsMaturity(today, ql.Period("2Y"), rule)
        theirs = ql.Schedule(
            today, end, ql.Period("3M"), ql.WeekendsOnly(), ql.Following, ql.Unadjusted, rule, False
        )
        swap = ql.CreditDefaultSwap(
            ql.Protection.Buyer, 1.0, 0.0, 1.0, theirs, ql.Following, ql.Actual360(), True, True,
            today, ql.Date(), None, ql.Actual360(True), True, today,
        )  # fmt: skip
        coupons = [c for c in swap.coupons() if c.date() > today + 1]
        ours = cp.Schedule.standard(date, "2Y", roll="single-name")
        live = np.asarray(ours.accruals) > 0
        np.testing.assert_allclose(365 * np.asarray(ours.payments)[live], [c.date() - today for c in coupons])
        np.testing.assert_allclose(np.asarray(ours.accruals)[live], [c.amount() for c in coupons])
        assert float(ours.accrued) == pytest.approx(swap.accrualRebate().amount(), abs=1e-14), date
        assert 365 * float(ours.settlement) == pytest.approx(swap.accrualRebate().date() - today)


def test_a_holiday_moves_a_payment():
    date = dt.date(2024, 5, 2)
    plain, moved = (cp.Schedule.standard(date, "1Y", holidays=days) for days in ([], [dt.date(2024, 6, 20)]))
    assert 365 * float(moved.payments[0] - plain.payments[0]) == pytest.approx(1)


def test_a_regular_schedule_has_its_stub_first():
    schedule = cp.Schedule.regular(0.6)
    np.testing.assert_allclose(schedule.accruals[schedule.live], [0.1, 0.25, 0.25])


@pytest.mark.parametrize(
    ("maturity", "message"),
    [
        (dt.date(2020, 1, 1), "must be after"),
        ("5X", "not a tenor"),
        ("4M", "quarters"),
        (5.0, "datetime.date"),
    ],
)
def test_bad_maturities(maturity, message):
    with pytest.raises(cp.InputError, match=message):
        cp.Schedule.standard(dt.date(2024, 5, 2), maturity)
