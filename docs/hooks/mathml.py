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
    # The converter would space these as binary operators.
    markup = re.sub(r"<mo>(min|max)</mo>", r"<mi>\1</mi>", markup)
    markup = re.sub(r"(&#x00028;</mo>)<mo>(&#x02212;</mo>)", r'\1<mo form="prefix">\2', markup)
    # Over a short letter, Chromium would draw the root's bar through it.
    markup = markup.replace("<msqrt>", '<msqrt><mspace height="0.7em"></mspace>')
    return f'<{tag} class="arithmatex">{markup}</{tag}>'
