import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gammaln, ndtr, ndtri
from support import DATA, approx, normal_grid, run, run_json, shared_file

import cdopricer as cp
from cdopricer.io.defaults import read_defaults

TABLE = DATA / "illustrative-defaults.csv"
HEADER = "year,obligors,defaults\n"


def values(document, key="value"):
    return [parameter[key] for parameter in document["parameters"]]


def write(folder, text):
    (path := folder / "defaults.csv").write_text(text)
    return path


def conditional(x, scores):
    """[rating, node], from each rating's default probability and then the correlation."""
    return ndtr((ndtri(x[:-1, None]) - np.sqrt(x[-1]) * scores) / np.sqrt(1 - x[-1]))


def test_standard_and_poors_b_rated():
    document = run_json("filter", shared_file("sp-defaults-1981-2000.csv"), "--rating", "B")
    assert values(document)[:2] == approx([0.0498, 0.0502], abs=5e-5)
    assert [values(document)[2], document["log_likelihood"]] == approx([0.441, -68.371], abs=5e-4)


def test_mcneil_frey_and_embrechts():
    history = read_defaults(path := shared_file("sp-defaults-1981-2000.csv"))
    document = run_json("filter", path, "--persistence", 0)
    n, k, (*_, b_rated, _, correlation, _) = history.obligors, history.defaults, values(document)
    coefficients = np.sum(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))
    assert document["log_likelihood"] - coefficients == approx(-2557.7, abs=0.05)
    assert np.sqrt(correlation / (1 - correlation)) == approx(0.24, abs=0.005)
    # The maximum is at 5.039%, which the book prints as 5.03%.
    assert b_rated == approx(0.0503, abs=1e-4)


def test_ratings_on_one_factor_against_direct_integration(tmp_path):
    options = (
        "--persistence",
        0,
        "--rate",
        3,
        "--recovery",
        0.4,
        "--obligors",
        500,
        "--csv",
        tmp_path / "out.csv",
    )
    document, history = run_json("filter", TABLE, *options), read_defaults(TABLE)
    scores, weights = normal_grid(301)

    def joint(x):
        counts = history.defaults[..., None], history.obligors[..., None]
        return np.exp(stats.binom.logpmf(*counts, conditional(x, scores)).sum(axis=1)) * weights

    def log_likelihood(x):
        return np.log(joint(x).sum(axis=1)).sum()

    x, errors = np.array(values(document)[:-1]), np.array(values(document, "standard_error")[:-1])
    assert document["log_likelihood"] == approx(log_likelihood(x), abs=1e-8)
    moves = np.diag(1e-3 * errors)
    assert [(log_likelihood(x + a) - log_likelihood(x - a)) / 2e-3 for a in moves] == approx(
        np.zeros(6), abs=1e-4
    )
    curvature = [
        [
            sum(i * j * log_likelihood(x + i * a + j * b) for i in (1, -1) for j in (1, -1)) / 4e-6
            for a in moves
        ]
        for b in moves
    ]
    assert np.diag(np.linalg.inv(curvature)) == approx(-np.ones(6), rel=1e-3)

    filtered = conditional(x, scores) @ joint(x).T / joint(x).sum(axis=1)
    assert [year["filtered_pct"] for year in document["years"]] == approx(100 * filtered.ravel(), rel=1e-7)
    assert pd.read_csv(tmp_path / "out.csv").filtered_pct.tolist() == approx(100 * filtered.ravel(), rel=1e-7)
    for outlook, probability in zip(document["next_year"], conditional(x, scores), strict=True):
        below = stats.binom.cdf(np.arange(-1, 501)[:, None], 500, probability) @ weights
        for row in outlook["loss_quantiles"]:
            assert row["loss_pct"] == approx(0.6 * (np.searchsorted(below, row["level_pct"] / 100) - 1) / 5)
        for row in outlook["alpha_to_default"]:
            chance = 1 - below[int(np.ceil(5 * row["alpha_pct"] - 1e-9))]
            assert row["price"] == approx(np.exp(-0.03) * chance, abs=1e-7)


def test_steady_counts_put_the_correlation_on_its_bound(tmp_path, caplog):
    rows = "".join(f"{year},1000,20\n" for year in range(2001, 2021) if year != 2005)
    result = run("filter", write(tmp_path, HEADER + rows), "--plot", tmp_path / "a.svg")
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert result.exit_code == 0
    assert f"default probability all 0.02000 {np.sqrt(0.02 * 0.98 / 19_000):.5f}" in lines
    assert "correlation 0.00000 at bound" in lines
    assert "no row for 2005" in caplog.text
    assert "Loss quantiles, 2021" in (tmp_path / "a.svg").read_text()


def test_a_rating_with_no_survivors_has_no_forecast(tmp_path):
    rows = "".join(f"{year},10,{year % 3}\n" for year in range(2001, 2020)) + "2020,1,1\n"
    document = run_json("filter", write(tmp_path, HEADER + rows), status=1)
    assert (len(document["years"]), document["next_year"]) == (20, [])


def test_rows_may_come_in_any_order(tmp_path):
    history = read_defaults(
        write(tmp_path, "Rating;Year;Issuers;Defaults\nB;2003;1 200;7\nA;2001;50;0\nB;2001;90;2\n")
    )
    assert (history.years, history.ratings) == ((2001, 2002, 2003), ("B", "A"))
    assert history.obligors.tolist() == [[90, 50], [0, 0], [1200, 0]]
    assert history.defaults.tolist() == [[2, 0], [0, 0], [7, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "2001,10,11\n", "row 2, column defaults: 11 is more than the 10 obligors"),
        (HEADER + "2001,10,1\n2001,10,2\n", "row 3, column year: 2001 appears twice"),
        (HEADER + "2001,10,0.5\n", "must be a whole number"),
        (HEADER + "2001,10,100%\n", "must be a whole number"),
        (HEADER + "2001,1.000,0\n", "1.000 is ambiguous"),
        (HEADER + "2001,-10,0\n", "must be at least 0"),
        (HEADER + "2001,10,\n", "is blank"),
        (HEADER + "201,10,1\n2002,10,1\n", "years run from 201 to 2002"),
        ("year,obligors\n2001,10\n", "has no column defaults"),
        ("year,rating,obligors,defaults\n2001,B,9,1\n2001,b,9,1\n", "2001 appears twice for B"),
    ],
)
def test_bad_tables(tmp_path, text, message):
    with pytest.raises(cp.InputError, match=message):
        read_defaults(write(tmp_path, text))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--rating", "Z"], "there is no rating 'Z'"),
        (["--alpha", "150"], "--alpha must be in"),
        (["--recovery", "40"], "--recovery must be in"),
        (["--persistence", "1"], "--persistence must be in"),
        (["--correlation", "0.1", "--separate-correlations"], "rules out"),
        (["--plot", "figure.gif"], "must end in .png"),
    ],
)
def test_bad_options(options, message):
    result = run("filter", TABLE, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
