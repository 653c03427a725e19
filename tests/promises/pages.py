"""Record the snippets of a release's README and docs/, a line of code to a line of JSON."""

from tests.snippets import pages, snippets


def record(export, folder):
    return {
        page.name: [{"language": language, "lines": code.split("\n")} for language, code in blocks]
        for page in pages(export)
        if (blocks := snippets(page))
    }


def blocks_of(recorded):
    return [(block["language"], "\n".join(block["lines"])) for block in recorded]
