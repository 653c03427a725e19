"""Give a page to each text file or folder of the repository that a link leads to."""

from collections.abc import Iterator
from html import escape
from pathlib import Path

from docutils import nodes
from pygments.lexers import find_lexer_class_for_filename
from sphinx import addnodes
from sphinx.application import Sphinx

linked: dict[str, Path] = {}


def is_text(path: Path) -> bool:
    return path.is_file() and b"\0" not in path.read_bytes()


def destination(app: Sphinx, link: nodes.Element) -> Path | None:
    """Where a Markdown link leads, unless that is a page of the site."""
    target = link["reftarget"]
    if link.get("reftype") != "myst" or not target:
        return None
    if link["refdomain"] == "doc":
        return None if target in app.env.found_docs else app.srcdir / f"{target}.md"
    return (app.srcdir / app.env.docname).parent.joinpath(target).resolve()


def redirect_links(app: Sphinx, doctree: nodes.document) -> None:
    """Left alone, MyST offers a file as a download, and takes a folder for a broken link."""
    kinds = (addnodes.pending_xref, addnodes.download_reference)
    for link in list(doctree.findall(lambda node: isinstance(node, kinds))):
        path = destination(app, link)
        if path and path.is_relative_to(app.srcdir) and (path.is_dir() or is_text(path)):
            page = f"files/{path.relative_to(app.srcdir).as_posix()}"
            linked[page] = path
            address = app.builder.get_relative_uri(app.env.docname, page)
            link.replace_self(nodes.reference("", "", *link[0], refuri=address, internal=True))


def highlighted(app: Sphinx, file: Path) -> str:
    lexer = find_lexer_class_for_filename(file.name)
    language = lexer.aliases[0] if lexer else "text"
    text = file.read_text(encoding="utf-8", errors="replace")
    return app.builder.highlighter.highlight_block(text, language, force=True)


def listing(app: Sphinx, folder: Path) -> str:
    """The folder's own text files in full, and the names of whatever else it holds."""
    parts = []
    for path in sorted(folder.iterdir()):
        if not path.name.startswith((".", "__pycache__")):
            parts.append(f"<h2>{escape(path.name)}{'/' if path.is_dir() else ''}</h2>")
            parts.append(highlighted(app, path) if is_text(path) else "")
    return "".join(parts)


def collect_pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    for page, path in linked.items():
        title = escape(page.removeprefix("files/"))
        body = listing(app, path) if path.is_dir() else highlighted(app, path)
        yield page, {"title": title, "body": f"<h1>{title}</h1>{body}"}, "page.html"


def setup(app: Sphinx) -> None:
    # Before Sphinx collects the downloads.
    app.connect("doctree-read", redirect_links, priority=400)
    app.connect("html-collect-pages", collect_pages)
