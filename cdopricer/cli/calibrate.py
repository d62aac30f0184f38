"""`cdopricer calibrate`."""

from pathlib import Path

import calibration
import cdopricer as cp
from calibration.base_correlation import check_contiguous
from cdopricer.cli.output import notice, number, print_json, print_table
from cdopricer.cli.selection import Selection
from cdopricer.io.table import located


def run(
    path: Path,
    selection: Selection,
    pool: Path | None,
    rate: float | None,
    curve: Path | None,
    out: Path | None,
    as_json: bool,
) -> bool:
    """Returns whether every fit succeeded."""
    if selection.model != "base-correlation":
        raise cp.InputError(f"--model must be base-correlation, not {selection.model!r}")
    if out is not None:
        _check_output(out, [path, pool, curve])
    sets = selection.quote_sets(path, calibration.read_quotes(path))
    discounts = _discounts(path, sets, rate, curve)
    pools = {r: cp.read_pool(pool, r) if pool else None for r in {quotes.recovery for quotes in sets}}
    for quotes, discount in zip(sets, discounts, strict=True):
        with located(path):
            check_contiguous(quotes)
        if names := pools[quotes.recovery]:
            with located(pool):
                _ = cp.Market(quotes.date, discount, names).pool

    fits = [
        calibration.calibrate(quotes, pool=pools[quotes.recovery], discount=discount)
        for quotes, discount in zip(sets, discounts, strict=True)
    ]
    failed = [fit for fit in fits if fit.status != "ok"]
    if out is not None and len(failed) < len(fits):
        calibration.save_fits(out, fits)
    if as_json:
        print_json({"fits": [fit.summary() for fit in fits]})
    else:
        for fit in fits:
            if fit.status == "ok":
                _print_fit(fit)
    for fit in failed:
        notice(f"error: {path}: {fit.label}: {fit.message}")
    return not failed


def _check_output(out: Path, inputs: list[Path | None]) -> None:
    if out.is_dir() or not out.resolve().parent.is_dir():
        raise cp.InputError(f"{out}: cannot be written: {'it is a' if out.is_dir() else 'no such'} folder")
    if out.resolve() in [path.resolve() for path in inputs if path]:
        raise cp.InputError(f"{out}: --out would overwrite an input")


def _discounts(
    path: Path, sets: list[calibration.QuoteSet], rate: float | None, curve: Path | None
) -> list[cp.DiscountCurve]:
    if curve is not None:
        if rate is not None:
            raise cp.InputError("give --rate or --curve, not both")
        quoted = cp.read_curve(curve)
        return [quoted.on(quotes.date) for quotes in sets]
    if rate is not None and not -50 <= rate <= 100:
        raise cp.InputError(f"--rate must be between -50 and 100 per cent, but is {rate:g}")
    discounts = []
    for quotes in sets:
        if (flat := quotes.rate if rate is None else rate / 100) is None:
            raise cp.InputError(
                f"{path}: {quotes.label} has no rate: give --rate, --curve or a rate_pct column"
            )
        discounts.append(cp.DiscountCurve.flat(flat))
    return discounts


def _print_fit(fit: calibration.Calibration) -> None:
    rows = [
        [
            tranche["maturity"],
            f"{tranche['attach_pct']:g}-{tranche['detach_pct']:g}%",
            "upfront %" if tranche["unit"] == "upfront_pct" else "spread bp",
            *(
                number(x, 4)
                for x in (tranche["market"], tranche["model"], tranche["model"] - tranche["market"])
            ),
            number(tranche["base_correlation"], 4),
        ]
        for tranche in fit.summary()["tranches"]
    ]
    headers = ["Maturity", "Tranche", "Quote", "Market", "Model", "Error", "Base correlation"]
    print_table(fit.label + (f"\n{fit.message}" if fit.message else ""), headers, rows, labels=3)
