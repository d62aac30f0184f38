"""CSV, frames, reports, reprs and the demo."""

import base64
import csv
import html.parser
import xml.etree.ElementTree as ET

import pandas as pd
import pytest
from support import DATA, FLAT, HAZARDS, approx, pool_of, run, run_json, structure

import calibration
import cdopricer as cp
from calibration import plots
from cdopricer import dynamic

AWKWARD = ["=1+1", "<b>", "[red]x", "$a$b_^", "<script>alert(1)</script>"]


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.sources = set(), [], []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)

    def charts(self):
        return [
            ET.fromstring(base64.b64decode(s.removeprefix("data:image/svg+xml;base64,")))
            for s in self.sources
        ]


def test_the_demo_runs_the_main_job_and_keeps_its_files(tmp_path):
    result = run("demo", "--keep", tmp_path / "demo")
    assert result.exit_code == 0
    assert all(
        text in result.stdout for text in ("$ cdopricer calibrate", "0.1393", "-2,009,000", "Jump to default")
    )
    assert len(Page(tmp_path / "demo" / "report.html").charts()) == 4
    assert run("demo", "--keep", tmp_path / "demo").exit_code == 2


def test_awkward_names_stay_text_everywhere(tmp_path):
    pool, trades, fit, page, table = (
        tmp_path / name for name in ("p.csv", "t.csv", "f.json", "r.html", "r.csv")
    )
    text = (DATA / "illustrative-pool.csv").read_text()
    for k, name in enumerate(AWKWARD):
        text = text.replace(f"Generated 00{k + 1}", name)
    pool.write_text(text)
    trades.write_text(
        "id,attach_pct,detach_pct,maturity,running_bp,notional,side\n=1+1,0,3,5Y,500,1e7,buy\n<b>,3,6,5Y,50,1e7,buy"
    )
    options = "--csv", table, "--report", page
    (fitted,) = run_json(
        "calibrate", DATA / "quotes.csv", "--date", "2006-11-01", "--pool", pool, "--out", fit, *options
    )["fits"]
    assert pd.read_csv(table).base_correlation.tolist() == approx(fitted["parameters"]["correlations"])
    assert len(Page(page).charts()) == 5

    result = run("risk", trades, "--fit", fit, "--top", 125, *options)
    assert all(name in result.stdout for name in AWKWARD)
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert {row["trade"] for row in rows} == {"'=1+1", "<b>", ""}
    assert {"'=1+1", *AWKWARD[1:]} < {row["to"] for row in rows}
    assert min(float(row["value"]) for row in rows if row["value"]) < 0
    report = Page(page)
    assert {"=1+1", "<b>"} < set(report.texts)
    assert not report.tags & {"script", "link"}
    assert len(report.charts()) == 4

    priced = run_json("price", trades, "--fit", fit, "--csv", table)["trades"]
    assert pd.read_csv(table).value.tolist() == approx([trade["value"] for trade in priced])
    assert run("price", trades, "--fit", fit, "--csv", trades).exit_code == 2


def test_a_history_report_shows_parameters_over_time(tmp_path):
    result = run(
        "calibrate", DATA / "quotes.csv", "--index", "iTraxx Europe", "--report", tmp_path / "r.html"
    )
    assert result.exit_code == 0
    assert {"iTraxx Europe over time", "iTraxx Europe 2025-03-28"} < set(Page(tmp_path / "r.html").texts)


def test_plots_draw_the_fits_own_numbers():
    fit = calibration.calibrate(calibration.read_quotes(DATA / "quotes.csv")[0])
    assert plots.skew(fit).axes[0].lines[1].get_ydata() == approx(100 * fit.model.correlations)
    assert plots.fit_against_market(fit).axes[0].lines[0].get_ydata()[1:] == approx([54.625, 13.75, 5.5, 2.5])
    losses, chances = plots.implied_losses(fit).axes[1].lines[0].get_data()
    flat = cp.default_count_distribution(fit.market.pool, cp.Gaussian(fit.model.correlations[0]), 1875 / 365)
    assert (losses[1], chances[1]) == pytest.approx((0.48, 100 * float(flat[2:].sum())), rel=1e-4)
    assert plots.skew(fit)._repr_png_().startswith(b"\x89PNG")
    assert "market 11.75% upfront, model 11.75% upfront" in repr(fit)
    assert pd.DataFrame(fit.columns()).market.tolist() == [11.75, 54.625, 13.75, 5.5, 2.5]


@pytest.mark.quick
def test_reprs_show_numbers():
    legs = cp.price(cp.CDS(cp.Schedule.regular(5.0)), pool_of(HAZARDS), FLAT)
    assert f"par_spread=[{legs.par_spread[0]:.6g}," in repr(legs)
    assert pd.DataFrame(legs.columns()).par_spread.tolist() == legs.par_spread.tolist()
    assert repr(cp.DoubleT(0.3, 4, 5)) == "DoubleT(correlation=0.3, dof_common=4, dof_idiosyncratic=5)"
    assert "attach=[0, 0.03, 0.07, 0.1, 0.15]" in repr(structure())
    assert "periods=20" in repr(structure())
    now = dynamic.CIRIntensity(0.5, 0.4, 0.5, 4.0).filter([1.0, 2.0, 3.0], 3.5)
    assert repr(now).startswith(
        f"FilteredIntensity(mean={now.mean:.6g}, std=0.352925, log_likelihood=-4.4517,"
    )


@pytest.mark.quick
def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    (path := tmp_path / "out.csv").write_text("precious")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(cp.InputError, match="No space"):
        cp.write_csv(path, {"a": [1]})
    assert [file.read_text() for file in tmp_path.iterdir()] == ["precious"]
