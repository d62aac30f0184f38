"""When two labels name the same thing."""

import functools
import re
import unicodedata
from collections.abc import Collection


@functools.lru_cache(maxsize=1 << 16)
def name_key(name: str) -> str:
    """What is left of a name without its letter case and spacing."""
    return "".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def header_key(header: str) -> str:
    return name_key(header).replace("_", "")


def same_index(index: str, labels: Collection[str]) -> list[str]:
    """Those of `labels` that mean `index`: its own name, or else the one index that begins as it does."""

    def words(label: str) -> list[str]:
        return re.findall(r"[^\W\d_]+|\d+", label.casefold())

    ours = words(index)
    if exact := [label for label in labels if "".join(words(label)) == "".join(ours)]:
        return exact
    # "CDX IG" and "CDX.NA.IG 45" may mean CDX.NA.IG, and "CDX HY" may not.
    near = [
        label
        for label in labels
        if words(label)[:1] == ours[:1] and (set(words(label)) <= set(ours) or set(ours) <= set(words(label)))
    ]
    return near if len({"".join(words(label)) for label in near}) == 1 else []
