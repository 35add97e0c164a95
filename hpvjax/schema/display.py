"""How things show themselves in a notebook."""

from collections.abc import Iterable
from html import escape

import pandas as pd


def card(title: str, lines: Iterable[str], table: pd.DataFrame) -> str:
    """Lay out a title, some paragraphs and a table as HTML, for an object's `_repr_html_`.

    All text is escaped, so nothing in a study is taken for markup. The CSS classes stop MathJax
    from reading dollar signs as mathematics.
    """
    paragraphs = "".join(f"<p>{escape(line)}</p>" for line in lines)
    rows = table.to_html(index=False, escape=True, na_rep="", float_format=_figure)
    heading = f"<p><strong>{escape(title)}</strong></p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{paragraphs}{rows}</div>'


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.4g}"
