"""How things show themselves in a notebook."""

from collections.abc import Iterable
from html import escape

import pandas as pd


def card(title: str, lines: Iterable[str], table: pd.DataFrame) -> str:
    """HTML, in which a study's text stays text. The class keeps MathJax off its dollar signs."""
    paragraphs = "".join(f"<p>{escape(line)}</p>" for line in lines)
    rows = table.to_html(index=False, escape=True, na_rep="", float_format=_figure)
    heading = f"<p><strong>{escape(title)}</strong></p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{paragraphs}{rows}</div>'


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.4g}"
