"""Several pools, groups, traded hedges, dealers' quotes and provenance, from the command line."""

import dataclasses
import hashlib
import importlib.metadata
import json

import pytest
from bespokes import POOLS, TRADES, fits, pool, write_pool
from support import DATA, run, run_json

import calibration
import cdopricer as cp

POOL_OPTIONS = [text for label in POOLS for text in ("--pool", f"{label}.csv")]
BOOK = ("trades.csv", "--fit", "fits.json", *POOL_OPTIONS)
DEALER = """date,index,maturity,tranche,upfront_pct,running_bp,index_spread_bp,rate_pct,index_close_bp,delta
2025-12-03,IG,2030-12-20,0-3%,28,100,54,3.5,{close},7.5x
2025-12-03,IG,2030-12-20,3-7%,5,100,54,3.5,{close},
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    calibration.save_fits("fits.json", fits())
    cp.write_trades("trades.csv", TRADES)
    for label, names in POOLS.items():
        write_pool(f"{label}.csv", names)
    return tmp_path


def values(document):
    return {trade["id"]: trade["value"] for trade in document["trades"]}


def digest(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def test_each_trade_takes_the_pool_that_it_names(folder):
    expected = {key: x.value for key, x in calibration.Desk(fits(), POOLS).price(TRADES).by_trade.items()}
    assert values(run_json("price", *BOOK)) == pytest.approx(expected)
    rows = [
        f"{label},{line}"
        for label in POOLS
        for line in (folder / f"{label}.csv").read_text().splitlines()[1:]
    ]
    (folder / "all.csv").write_text(
        "\n".join(["Pool," + (folder / "alpha.csv").read_text().splitlines()[0], *rows])
    )
    assert values(run_json("price", *BOOK[:3], "--pool", "all.csv")) == pytest.approx(expected)
    assert cp.read_pool("all.csv", pool="Beta").names == POOLS["beta"].names
    assert [trade.pool for trade in cp.read_trades("trades.csv")[2:4]] == ["mixed", ""]


def test_a_slip_in_a_label_does_not_split_a_pool(tmp_path):
    (tmp_path / "pools.csv").write_text("pool,name,5Y\nalpha,Acme,40\nAlpha,Bolt,50\nalpha.,Core,60\n")
    with pytest.raises(cp.InputError, match=r"row 4, column pool: is alpha\., but an earlier row has alpha"):
        cp.read_pools(tmp_path / "pools.csv")


def test_an_unknown_pool_fails_its_trade_alone(folder):
    result = run("price", *BOOK[:-2], "--json")
    assert result.exit_code == 1
    assert "row 4, column pool: is mixed, but the pools are alpha, beta" in result.stderr
    assert [key for key, x in values(json.loads(result.stdout)).items() if x is None] == ["m"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ("price", DATA / "trades.csv", *BOOK[1:]),
            "--pool is given 3 times, but the trades have no column pool",
        ),
        (("price", *BOOK, "--pool", "alpha.csv"), "both give the pool alpha"),
        (("price", *BOOK, "--mapping", "dd", "--mapping", "lp"), "--mapping takes one value"),
        (("calibrate", "quotes.csv", *POOL_OPTIONS), "--pool takes one value"),
        (("risk", *BOOK, "--by", "rating"), "no pool has a column rating"),
        (("risk", *BOOK, "--hedge-lot", "-1"), "lot is a notional of zero or more"),
        (("risk", *BOOK, "--since-trades", "trades.csv"), "needs --since"),
    ],
)
def test_no_option_is_dropped(folder, arguments, message):
    result = run(*arguments)
    assert result.exit_code == 2
    assert message in result.stderr


def test_risk_by_group_with_traded_hedges_and_its_sources(folder):
    write_pool("alpha.csv", pool(range(80), shift=1.01), desk=["North", "South"] * 40)
    (folder / "shocks.csv").write_text(
        "scenario,desk,sector,spread_pct\nnorth,North,,10\nboth,North,Banks,10\n"
    )
    options = "--by", "desk", "--hedge-lot", 1e6, "--hedge-trades", "hedges.csv", "--scenarios", "shocks.csv"
    found = run_json("risk", *BOOK, *options, "--report", "report.html", "--csv", "risk.csv")
    assert sum(row["cs01"] for row in found["groups"][0]["rows"]) == pytest.approx(found["book"]["cs01"])
    north, both = (case["trades"]["a"] for case in found["scenarios"])
    assert north < both < 0
    sizes = [row["notional"] for row in found["traded_hedges"] if row["notional"]]
    assert [trade.position for trade in cp.read_trades("hedges.csv")] == sizes

    traced, page = found["provenance"], (folder / "report.html").read_text()
    assert traced["version"] == importlib.metadata.version("cdopricer")
    assert (traced["options"]["hedge_lot"], traced["options"]["by"]) == (1e6, ["desk"])
    files = ["trades.csv", "fits.json", "shocks.csv", *POOL_OPTIONS[1::2]]
    assert {x["name"]: x["sha256"] for x in traced["inputs"]} == {x: digest(folder / x) for x in files}
    assert any("disagree" in text for text in traced["warnings"])
    assert all(text in page for text in (digest(folder / "beta.csv"), "disagree", "Risk by desk"))

    tables = run("risk", *BOOK, "--hedge").stdout.split("Hedges, ")[1:]
    assert len(tables) == 2
    for table in tables:
        rows = [line.split()[3:] for line in table.split("\n\n")[0].splitlines()[3:]]
        assert rows
        assert all(set(row) != {"0"} for row in rows)


def test_a_fit_stands_at_the_close_with_its_model_held(tmp_path):
    found = {}
    for close in ("", 57):
        (path := tmp_path / f"quotes{close}.csv").write_text(DEALER.format(close=close))
        (summary,) = run_json("calibrate", path, "--out", tmp_path / "fit.json")["fits"]
        (found[close],) = calibration.load_fits(tmp_path / "fit.json")
        assert found[close].summary() == summary
        assert summary["provenance"]["inputs"] == [{"name": str(path), "sha256": digest(path)}]
    reference, closed = found.values()
    assert closed.summary()["parameters"] == reference.summary()["parameters"]
    end = closed.quotes.tranches[0].maturity
    index, equity = cp.IndexTrade("index", end, 0.01), cp.Trade("equity", 0.0, 0.03, end, 0.01)
    assert calibration.Desk(closed).price(index).columns()["par_spread_bp"] == pytest.approx([57])

    first, second = closed.summary()["tranches"]
    assert (first["market"], first["quoted_delta"], second["quoted_delta"]) == (28, 7.5, None)
    assert first["model_delta"] == pytest.approx(
        calibration.fit_risk(equity, reference).index_delta, rel=1e-5
    )
    before, after = (
        calibration.Desk(fit).price([equity, index]).columns()["value"] for fit in found.values()
    )
    assert (after[0] - before[0]) / (after[1] - before[1]) == pytest.approx(first["model_delta"], rel=0.05)
    # The hedge deals at the quote as it stands at the close.
    (hedge,) = calibration.Desk(closed).hedges(equity).trades()
    assert (hedge.position, hedge.upfront) == pytest.approx((-1, after[0]))


def test_python_traces_its_results_to_their_files(folder):
    (folder / "quotes.csv").write_text(
        DEALER.format(close="").replace(",delta", ",trader").replace("7.5x", "Jo")
    )
    (quotes,) = calibration.read_quotes("quotes.csv")
    fit = calibration.calibrate(quotes, seed=3)
    assert fit.provenance.inputs == (("quotes.csv", digest(folder / "quotes.csv")),)
    assert fit.provenance.options["seed"] == 3
    assert "not used: trader" in fit.provenance.warnings[0]
    desk = calibration.Desk(calibration.load_fits("fits.json"), {"alpha": cp.read_pool("alpha.csv")})
    traced = desk.price(cp.read_trades("trades.csv")[:1]).provenance
    assert {name for name, _ in traced.inputs} == {"fits.json", "alpha.csv", "trades.csv"}


def test_a_fit_file_keeps_the_columns_of_its_pool(tmp_path):
    fit, sectors = fits()[0], {"Sector": ("Energy",) * 125}
    market = dataclasses.replace(
        fit.market, quotes=dataclasses.replace(fit.market.quotes, attributes=sectors)
    )
    calibration.save_fits(tmp_path / "fit.json", [dataclasses.replace(fit, market=market)])
    assert calibration.load_fits(tmp_path / "fit.json")[0].market.quotes.attributes == sectors
