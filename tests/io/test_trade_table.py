"""The trades table's kinds of trade and their own terms."""

import dataclasses
import datetime as dt

import pytest
from books import BOOK, DAY, END, EXPIRY, OPTION, UNMODELLED
from table_files import save_text

import cdopricer as cp

pytestmark = pytest.mark.quick

PAYER = {
    **{"id": "a", "type": "payer", "maturity": "2029-12-20", "running_bp": "100", "notional": "10mm"},
    **{"side": "buy", "expiry": "2025-05-21", "strike_bp": "60", "volatility_pct": "45"},
}
SWAP = PAYER | {"expiry": None, "strike_bp": None, "volatility_pct": None}


def read(folder, row):
    cells = {column: cell for column, cell in row.items() if cell is not None}
    (trade,) = cp.read_trades(save_text(folder, f"{','.join(cells)}\n{','.join(cells.values())}\n"))
    return trade


def test_every_kind_and_term_is_written_and_read_back(tmp_path, caplog):
    terms = {"upfront": -0.0125, "trade_date": DAY, "traded_seasoning": (0.99, 0.006), "calendar": "TARGET"}
    trades = [
        *UNMODELLED,
        *BOOK[:2],
        cp.Trade("reset", 0.07, 0.1, END, 0.0, 5.0, start=EXPIRY, reset=True, on_index=True, **terms),
        cp.BasketTrade("basket", 2, 3, "5Y", 0.015, 5e6, "sell", index="CDX", currency="USD"),
        dataclasses.replace(OPTION, id="quoted", volatility=None, premium=0.003),
    ]
    cp.write_trades(tmp_path / "t.csv", trades)
    found = cp.read_trades(tmp_path / "t.csv")
    assert (found, found[-2].index, found[-2].currency, caplog.text) == (trades, "CDX", "USD", "")


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (SWAP | {"type": "Index CDS", "tranche": "0-100%"}, cp.IndexTrade("a", END, 0.01, 1e7)),
        (SWAP | {"type": "Single-name CDS", "Ticker": "Acme"}, cp.CDSTrade("a", "Acme", END, 0.01, 1e7)),
        (
            SWAP | {"type": "cds", "name": "Acme", "maturity": "5Y", "Trade Date": "2007-01-31"},
            cp.CDSTrade("a", "Acme", dt.date(2012, 3, 20), 0.01, 1e7, trade_date=dt.date(2007, 1, 31)),
        ),
        (
            SWAP | {"type": "index", "Recovery Override": "40%", "Upfront (bp)": "250", "Holidays": "NYB"},
            cp.IndexTrade("a", END, 0.01, 1e7, fixed_recovery=0.4, upfront=0.025, calendar="NYB"),
        ),
        (
            PAYER | {"type": "Swaption", "Payer/Receiver": "Receiver", "side": "short"},
            cp.OptionTrade("a", EXPIRY, END, 0.01, 1e7, "sell", payer=False, strike=0.006, volatility=0.45),
        ),
        (
            PAYER
            | {"strike_bp": "", "strike_price": "106", "volatility_pct": "7", "Model": "Black on price"},
            cp.OptionTrade(
                "a", EXPIRY, END, 0.01, 1e7, strike_price=1.06, volatility=0.07, model="black-price"
            ),
        ),
    ],
)
def test_usual_spellings(tmp_path, row, expected):
    assert read(tmp_path, row) == expected


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (
            PAYER | {"volatility_pct": ""},
            "volatility_pct: is blank, but an option needs volatility_pct or premium",
        ),
        (PAYER | {"volatility_pct": "0.45"}, "volatility_pct: 0.45 looks like a decimal"),
        (PAYER | {"premium_bp": "30"}, "premium_bp: an option takes volatility_pct or premium_bp, not both"),
        (PAYER | {"strike_bp": None}, "strike_bp: is missing"),
        (PAYER | {"strike_bp": "0.006"}, "strike_bp: 0.006 looks like a decimal"),
        (
            PAYER | {"strike_bp": None, "Strike": "106", "running_bp": "500"},
            "Strike: 106 could be a spread or a",
        ),
        (PAYER | {"strike_bp": None, "strike_price": "1.06"}, "strike_price: must be at least 10"),
        (PAYER | {"maturity": None}, "expiry: an option needs both"),
        (PAYER | {"type": "option"}, "type: is option, but an option must be one of payer and receiver"),
        (PAYER | {"type": "option", "Put/Call": "put"}, "Put/Call: must be payer or receiver"),
        (PAYER | {"side": "buy protection"}, "side: must be buy or sell"),
        (PAYER | {"fixed_recovery": "0.4"}, "fixed_recovery: is 0.4, but an option delivers"),
        (PAYER | {"type": "index"}, "expiry: is 2025-05-21, but only an option"),
        (SWAP | {"type": "cds"}, "name: a cds needs the name"),
        (SWAP | {"type": "bond"}, "type: is bond, but must be"),
        (SWAP | {"type": "tranche"}, "type: a tranche needs attach_pct"),
        (SWAP | {"type": "index", "calendar": "Mars"}, "calendar: there is no calendar"),
        (SWAP | {"type": "index", "upfront_pct": "#N/A"}, "upfront_pct: is #N/A"),
        (SWAP | {"type": "index", "fixed_recovery": "40"}, "fixed_recovery: must be below 1"),
        (SWAP | {"type": "index", "traded_factor": "0.99"}, "traded_loss_pct: is blank"),
    ],
)
def test_a_bad_row_says_why(tmp_path, row, cause):
    with pytest.raises(cp.InputError, match=f"row 2, column {cause}"):
        read(tmp_path, row)


def test_each_index_may_have_its_own_currency(tmp_path):
    text = "id,type,index,maturity,running_bp,notional,side\n"
    text += "a,index,CDX,5Y,100,$1m,buy\nb,index,Main,5Y,100,€1m,buy"
    assert [(t.index, t.currency) for t in cp.read_trades(save_text(tmp_path, text))] == [
        ("CDX", "USD"),
        ("Main", "EUR"),
    ]


def test_rate_and_volatility_shocks(tmp_path):
    text = "scenario,index,Rate Shift (bp),Vol (%),spread_bp\nup,CDX,50,10,\nup,Main,,,5\n"
    shocks = cp.Shock(rate=0.005, volatility=0.1, index="CDX"), cp.Shock(spread=0.0005, index="Main")
    assert cp.read_scenarios(save_text(tmp_path, text)) == [cp.Scenario("up", shocks)]
    with pytest.raises(cp.InputError, match="a rate shock is for the whole pool"):
        cp.read_scenarios(save_text(tmp_path, "scenario,name,rate_bp\nup,Acme,50\n"))
