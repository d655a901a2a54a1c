"""MkDocs hooks that make the manual's site whole without the repository or a network.

The pages are written for a git host, where a link may lead out of docs/ to any file or folder. The
site gets a page that shows each such target, and a link to one that does not exist fails the build.
"""

import os
import re
from importlib.metadata import distribution
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page
from mkdocs.utils import get_relative_url

_UPWARD_LINK = re.compile(r"\]\((\.\./[^)#\s]*)[^)\s]*\)")
# Of a folder only these are shown, so that a token or key that was left there is not published.
_SOURCE_SUFFIXES = {".js", ".json", ".md", ".proto", ".py"}
_MERMAID = "assets/mermaid.js"


def on_files(files: Files, config: MkDocsConfig) -> None:
    for page in files.documentation_pages():
        _keep_links_inside(page, files, config)
    # The theme would fetch this script from another host. mermaidx is installed only for its copy.
    script = distribution("mermaidx").locate_file("mermaidx/assets/mermaid.js")
    files.append(File.generated(config, _MERMAID, abs_src_path=str(script)))


def on_page_content(html: str, page: Page, **_: object) -> str:
    if 'class="mermaid"' not in html:
        return html
    return f'{html}\n<script src="{get_relative_url(_MERMAID, page.url)}"></script>'


def _keep_links_inside(page: File, files: Files, config: MkDocsConfig) -> None:
    docs = Path(config.docs_dir).resolve()
    root, folder = docs.parent, (docs / page.src_uri).parent

    def redirected(link: re.Match[str]) -> str:
        target = (folder / link[1]).resolve()
        if target.is_relative_to(docs) or not (target.is_relative_to(root) and target.exists()):
            return link[0]  # For MkDocs to check.
        uri = f"source/{target.relative_to(root).as_posix()}/index.md"
        if uri not in files.src_uris:
            text, unlisted = _listing(target, root), InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, uri, content=text, inclusion=unlisted))
        return f"]({Path(os.path.relpath(docs / uri, folder)).as_posix()})"

    text = _UPWARD_LINK.sub(redirected, page.content_string)
    if text != page.content_string:
        page.content_string = text


def _listing(target: Path, root: Path) -> str:
    """A page that shows a file of the repository, or the source files in a folder."""
    lines = ["---", "search: {exclude: true}", "---", f"# {target.relative_to(root).as_posix()}"]
    sources = (
        path
        for path in target.rglob("*")
        if path.suffix in _SOURCE_SUFFIXES and "node_modules" not in path.parts
    )
    for path in sorted(sources) if target.is_dir() else [target]:
        if path != target:
            lines.append(f"## {path.relative_to(target).as_posix()}")
        lines += [f"`````{path.suffix[1:]}", path.read_text(encoding="utf-8"), "`````"]
    return "\n".join(lines)
