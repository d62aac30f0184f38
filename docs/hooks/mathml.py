"""Turns each formula into MathML as the site is built, so that it needs no script and no network."""

import html
import re
from typing import Any

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

_FORMULA = re.compile(r'<(div|span) class="arithmatex">\\[\[(](.*?)\\[\])]</\1>', re.DOTALL)


def on_page_content(content: str, **_: Any) -> str:
    return _FORMULA.sub(_rendered, content)


def _rendered(match: re.Match) -> str:
    tag, latex = match[1], html.unescape(match[2])
    markup = convert(latex, display="block" if tag == "div" else "inline")
    # The converter passes a command that it does not know through as text.
    if unknown := re.search(r"\\[a-zA-Z]+", markup):
        raise PluginError(f"{unknown[0]} has no MathML, in the formula {latex.strip()}")
    return f'<{tag} class="arithmatex">{markup}</{tag}>'
