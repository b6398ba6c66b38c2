"""A briefing as one HTML page, with no script and nothing to fetch. All text is escaped, here and in `chart`."""

from collections.abc import Iterator
from html import escape

from lagcast.briefing import chart
from lagcast.briefing.document import Block, Chart, Document, Table

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
STYLE = """
@page { margin: 16mm; }
body { max-width: 46rem; margin: 1.5rem auto; padding: 0 1rem; font: 15px/1.45 Arial, Helvetica, sans-serif;
  color: #1b2430; background: white; overflow-wrap: anywhere; }
h1 { margin: 0; font-size: 1.5em; line-height: 1.25; }
h2 { margin: 1.3em 0 0.3em; font-size: 1.1em; border-bottom: 1px solid #c3cad3; break-after: avoid; }
p, ul { margin: 0.4em 0; }
ul { padding-left: 1.2em; }
.quiet, figcaption { color: #566170; font-size: 0.9em; }
.warning { padding: 0.4em 0.7em; border: 2px solid #a63e00; font-weight: bold; }
figure { margin: 0.6em 0; }
figure, tr, li { break-inside: avoid; }
svg { width: 100%; height: auto; }
table { width: 100%; margin: 0.6em 0; border-collapse: collapse; font-size: 0.9em; }
th, td { padding: 0.15em 0.6em 0.15em 0; border-bottom: 1px solid #e4e7eb; text-align: left; vertical-align: top; }
@media print { body { max-width: none; margin: 0; padding: 0; font-size: 10pt; } }
"""


def html(document: Document) -> str:
    head = (
        '<meta charset="utf-8">\n<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n<link rel="icon" href="data:,">\n'
        f"{_tag('title', document.headline)}\n<style>{STYLE}</style>"
    )
    body = "\n".join(_body(document))
    whole = f"<head>\n{head}\n</head>\n<body>\n<main>\n{body}\n</main>\n</body>"
    return f'<!doctype html>\n<html lang="en">\n{whole}\n</html>\n'


def _tag(name: str, text: str, attributes: str = "") -> str:
    return f"<{name}{attributes}>{escape(text, quote=False)}</{name}>"


def _body(document: Document) -> Iterator[str]:
    yield _tag("h1", document.headline)
    yield _tag("p", document.dateline, ' class="quiet"')
    yield from (_tag("p", warning, ' class="warning"') for warning in document.warnings)
    for heading, blocks in document.sections:
        yield _tag("h2", heading)
        yield from map(_block, filter(None, blocks))


def _block(block: Block) -> str:
    if isinstance(block, str):
        return _tag("p", block)
    if isinstance(block, Chart):
        return f"<figure>\n{chart.svg(block)}\n{_tag('figcaption', block.caption)}\n</figure>"
    if isinstance(block, Table):
        headers = "".join(_tag("th", header, ' scope="col"') for header in block.headers)
        rows = (f"<tr>{''.join(_tag('td', cell) for cell in row)}</tr>" for row in block.rows)
        return "\n".join([f"<table>\n<thead><tr>{headers}</tr></thead>\n<tbody>", *rows, "</tbody>\n</table>"])
    return "\n".join(["<ul>", *(_tag("li", point) for point in block), "</ul>"])
