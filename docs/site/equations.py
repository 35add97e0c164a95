"""A MkDocs hook that turns the manual's LaTeX into MathML while the site is built.

Browsers draw MathML themselves, so the equations need no script and no network.
"""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

# How the Markdown extension `pymdownx.arithmatex` marks `$...$` and `$$...$$`.
INLINE = re.compile(r'<span class="arithmatex">\\\((.*?)\\\)</span>', re.DOTALL)
BLOCK = re.compile(r'<div class="arithmatex">\\\[(.*?)\\\]</div>', re.DOTALL)


def on_page_content(content: str, **_: object) -> str:
    """Return a page's HTML with each equation as MathML."""
    content = INLINE.sub(lambda match: to_mathml(match[1], "inline"), content)
    return BLOCK.sub(lambda match: to_mathml(match[1], "block"), content)


def to_mathml(escaped_latex: str, display: str) -> str:
    """Convert one equation, and stop the build if it has a command that is not known."""
    latex = html.unescape(escaped_latex)
    mathml = convert(latex, display=display)
    # The converter copies a command that it does not know into its output.
    if "\\" in mathml:
        raise PluginError(f"This equation has a command that latex2mathml does not know: {latex}")
    return mathml
