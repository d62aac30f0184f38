import datetime as dt

import pytest
import QuantLib as ql

import cdopricer as cp

pytestmark = pytest.mark.quick

NEW_YORK, LONDON = ql.UnitedStates(ql.UnitedStates.FederalReserve), ql.UnitedKingdom()


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("New York", NEW_YORK),
        ("gblo", LONDON),
        ("TARGET", ql.TARGET()),
        ("Tokyo", ql.Japan()),
        ("NYSE", ql.UnitedStates(ql.UnitedStates.NYSE)),
        ("USNY + London", ql.JointCalendar(NEW_YORK, LONDON)),
        ("weekends", ql.WeekendsOnly()),
    ],
)
def test_holidays_equal_quantlib_s(name, theirs):
    expected = [day.to_date() for day in theirs.holidayList(ql.Date(1, 1, 2004), ql.Date(31, 12, 2024))]
    assert sorted(day for day in cp.holiday_calendar(name) if 2004 <= day.year <= 2024) == expected


def test_a_holiday_moves_a_coupon_and_the_settlement():
    # Friday 20 March 2026 is a holiday in Tokyo.
    plain, tokyo = (
        cp.Schedule.standard(dt.date(2026, 3, 17), "1Y", holidays=days)
        for days in ((), cp.holiday_calendar("Tokyo"))
    )
    assert [round(365 * float(t)) for s in (plain, tokyo) for t in (s.payments[0], s.settlement)] == [
        3,
        3,
        6,
        6,
    ]


@pytest.mark.parametrize("name", ["Atlantis", "London+", "US-XX", ""])
def test_an_unknown_calendar_is_refused(name):
    with pytest.raises(cp.InputError, match="there is no calendar"):
        cp.holiday_calendar(name)
