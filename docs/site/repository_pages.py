"""A MkDocs hook that brings files from outside docs/ into the site.

The manual links to the README, notebooks, results and source files by their paths in the
repository, so that the links work when it is read there. MkDocs sees only docs/. This hook follows
those links, adds each file that it reaches to the site under repository/, and rewrites the links.
A link to a file that does not exist is left alone, and MkDocs then reports it.
"""

import json
import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
HOME_PAGE = ROOT / "README.md"
IMAGE_SUFFIXES = (".png", ".svg")

# The path in `[text](path#anchor)`. An address with a scheme, such as https:, does not match.
LINK_PATH = re.compile(r"(?<=\]\()[^)#:\s]+(?=[)#])")

# For each page of the site, the file in the repository that it was made from.
sources: dict[str, Path] = {}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README, and every file outside docs/ that a chain of links leads to."""
    sources.clear()
    waiting = [HOME_PAGE, *sorted(DOCS.rglob("*.md"))]
    while waiting:
        source = waiting.pop()
        address = site_address(source)
        if address in sources:
            continue
        sources[address] = source
        if source.suffix in IMAGE_SUFFIXES:
            content = source.read_bytes()
        else:
            content = as_markdown(source)
            linked = [(source.parent / path).resolve() for path in LINK_PATH.findall(content)]
            waiting.extend(path for path in linked if path.is_file())
        if not source.is_relative_to(DOCS):
            inclusion = InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, address, content=content, inclusion=inclusion))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Return a page's Markdown with its links pointing to addresses in the site."""
    source_folder = sources[page.file.src_uri].parent
    site_folder = posixpath.dirname(page.file.src_uri) or "."

    def rewrite(link: re.Match[str]) -> str:
        target = (source_folder / link[0]).resolve()
        if not target.is_file():
            return link[0]
        return posixpath.relpath(site_address(target), site_folder)

    return LINK_PATH.sub(rewrite, markdown)


def site_address(source: Path) -> str:
    """Return the path that a file of the repository has among the site's sources."""
    if source == HOME_PAGE:
        return "index.md"
    if source.is_relative_to(DOCS):
        return source.relative_to(DOCS).as_posix()
    if source.name == "README.md":
        source = source.with_name("index.md")
    address = f"repository/{source.relative_to(ROOT).as_posix()}"
    if source.suffix in (".md", *IMAGE_SUFFIXES):
        return address
    return f"{address}.md"


def as_markdown(source: Path) -> str:
    """Return Markdown as it is, a notebook with its stored outputs, and other text as a listing."""
    text = source.read_text(encoding="utf-8")
    if source.suffix == ".md":
        return text
    if source.suffix == ".ipynb":
        return notebook_markdown(json.loads(text))
    title = source.relative_to(ROOT).as_posix()
    return f"# `{title}`\n\n{code_block(text, source.suffix.lstrip('.'))}"


def notebook_markdown(notebook: dict) -> str:
    """Return a notebook's cells and stored outputs as one page. Nothing is executed."""
    blocks = []
    for cell in notebook["cells"]:
        text = "".join(cell["source"])
        if cell["cell_type"] == "code":
            blocks.append(code_block(text, "python"))
            blocks.extend(output_markdown(output) for output in cell["outputs"])
        else:
            blocks.append(text)
    return "\n\n".join(blocks)


def output_markdown(output: dict) -> str:
    """Return one stored output of a cell: its picture if it has one, and otherwise its text."""
    data = output.get("data", {})
    if "image/png" in data:
        picture = "".join(data["image/png"]).strip()
        return f'<img alt="The plot made by this cell" src="data:image/png;base64,{picture}">'
    text = output.get("text") or data.get("text/plain", "")
    return code_block("".join(text), "text")


def code_block(text: str, language: str) -> str:
    """Fence a text with four backticks, so that it may hold a fence of three."""
    return f"````{language}\n{text.rstrip()}\n````"
