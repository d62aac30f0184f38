"""The fit file: self-contained, versioned JSON."""

import dataclasses
import datetime as dt
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import cdopricer as cp
from calibration.quotes.quote_set import QuoteSet
from calibration.quotes.terms import IndexQuote, TrancheQuote
from calibration.tranches.diagnostics import Diagnostics
from calibration.tranches.models import ENGINES, MODELS, name_of, parameters_of
from calibration.tranches.record import Calibration
from cdopricer.io.cells import parse_maturity
from cdopricer.io.files import read_bytes, write_atomically
from cdopricer.io.table import FilePath
from cdopricer.market.scaling import IndexScaling
from cdopricer.numerics.checks import checked
from cdopricer.numerics.record import recording, stamped

FORMAT = "cdopricer-fit"
VERSION = 1


def save_fits(path: FilePath, fits: Sequence[Calibration]) -> None:
    """Writes `fits` in one step: a failure leaves any old file whole.

    Args:
        path: The JSON file, which is replaced.
        fits: Good and failed ones, of the models that have a name on the command line.
    """
    for fit in fits:
        if fit.name not in MODELS:
            raise cp.InputError(
                f"{fit.label}: a fit file holds no code, so it cannot hold a model of your own"
            )
    document = {"format": FORMAT, "version": VERSION, "fits": [encode(fit) for fit in fits]}
    write_atomically(Path(path), json.dumps(document, allow_nan=False) + "\n")


def load_fits(path: FilePath) -> list[Calibration]:
    """Reads a fit file of this or any earlier release.

    Args:
        path: A file from `save_fits` or `cdopricer calibrate --out`.

    Returns:
        Its fits in order, each ready to price unless it failed.
    """
    with recording() as record:
        content = read_bytes(Path(path))
    try:
        document = json.loads(content)
    except ValueError as error:
        raise cp.InputError(f"{path}: is not a fit file: it is not valid JSON ({error})") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise cp.InputError(f"{path}: is not a fit file; `cdopricer calibrate --out` writes one")
    if document.get("version") != VERSION:
        raise cp.InputError(
            f"{path}: has format version {document.get('version')}, but this cdopricer reads {VERSION}"
        )
    try:
        return [stamped(decode(fit), record) for fit in document["fits"]]
    except KeyError as error:
        raise cp.InputError(f"{path}: is damaged: {error} is missing or unknown") from None
    except (TypeError, ValueError, AttributeError) as error:
        raise cp.InputError(f"{path}: is damaged: {error}") from None


def plain(value: Any) -> Any:
    """Dataclasses, dates and arrays as JSON values. NaN, a missing quote, becomes null."""
    if dataclasses.is_dataclass(value):
        # An optional field that is not in use is left out, so that earlier releases can read the file.
        fields = [f for f in dataclasses.fields(value) if not f.kw_only or _in_use(getattr(value, f.name))]
        return {field.name: plain(getattr(value, field.name)) for field in fields}
    if isinstance(value, dt.date):
        return value.isoformat()
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if value != value else value


def _in_use(value: Any) -> bool:
    return bool(value) if isinstance(value, dict) else value is not None


def encode(fit: Calibration) -> dict[str, Any]:
    engine = {"name": name_of(fit.engine), "parameters": parameters_of(fit.engine)}
    return fit.summary() | {"engine": engine, "quotes": plain(fit.quotes), "market": plain(fit.market)}


def decode(fit: dict[str, Any], like: cp.AbstractModel | None = None) -> Calibration:
    """`like` supplies the kind of a model that has no name here."""

    def dated(record: dict[str, Any], key: str) -> dict[str, Any]:
        return record | {key: dt.date.fromisoformat(record[key])}

    given = dated(fit["quotes"], "date")
    given["tranches"] = tuple(TrancheQuote(**dated(q, "maturity")) for q in given["tranches"])
    given["index_quotes"] = tuple(IndexQuote(**dated(q, "maturity")) for q in given["index_quotes"])
    quotes = QuoteSet(**given)
    provenance = cp.Provenance._read(fit["provenance"]) if "provenance" in fit else None
    if fit["status"] != "ok":
        return Calibration(quotes, fit["model"], fit["message"], provenance=provenance)
    engine = ENGINES[fit["engine"]["name"]](**fit["engine"]["parameters"])
    parameters: dict[str, Any] = {
        key: cp.Krekel(**x) if key == "recovery" else x for key, x in fit["parameters"].items()
    }
    model = MODELS[fit["model"]](**parameters) if like is None else dataclasses.replace(like, **parameters)
    diagnostics = fit["diagnostics"] and Diagnostics(**fit["diagnostics"])
    fitted = np.array([tranche["model"] for tranche in fit["tranches"]], dtype=float)
    deltas = tuple(tranche["model_delta"] for tranche in fit["tranches"] if "model_delta" in tranche)
    return Calibration(
        *(quotes, fit["model"], fit["message"], _market(fit["market"]), model, fitted, diagnostics, engine),
        left_out=tuple(fit.get("left_out", ())),
        model_deltas=deltas or None,
        provenance=provenance,
    )


def _market(market: dict[str, Any]) -> cp.Market:
    pool, scaling = market["quotes"], market["scaling"]
    arrays = {key: np.array(pool[key], dtype=float) for key in ("spreads", "recovery", "notional")}
    days = pool.get("default_dates")
    return cp.Market(
        dt.date.fromisoformat(market["date"]),
        cp.DiscountCurve(**market["discount"]),
        cp.PoolQuotes(
            tuple(pool["names"]),
            tuple(map(parse_maturity, pool["tenors"])),
            defaulted=np.array(pool["defaulted"], dtype=bool),
            default_dates=days and tuple(day and dt.date.fromisoformat(day) for day in days),
            attributes=pool.get("attributes", {}),
            **arrays,
        ),
        scaling and IndexScaling(checked(scaling["times"], "times"), checked(scaling["factors"], "factors")),
        market["seasoning"] and tuple(market["seasoning"]),
        np.array(market["scaled"], dtype=bool),
    )
