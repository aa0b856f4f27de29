"""Self-contained HTML pages: one stylesheet, embedded figures, no scripts and no network.

Every function takes plain values, which it escapes, or `Html`, which it leaves as it is.

>>> paragraph("if ", code("a < b"))
'<p>if <code>a &lt; b</code></p>'
"""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING

from fdsolver.plots.figures import render
from fdsolver.support.atomic import PathLike, check_target, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE_SUFFIXES = (".html", ".htm")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2329; background: #fff; max-width: 64rem; margin: 2rem auto;
  padding: 0 1.2rem; overflow-wrap: break-word; }
h1, h2, h3 { line-height: 1.2; }
h2 { margin-top: 2.6rem; padding-bottom: .3rem; border-bottom: 1px solid #ccd3d9; }
a { color: #0b62a4; }
code, pre { font: .88em/1.45 ui-monospace, "DejaVu Sans Mono", monospace; background: #f3f5f7; }
pre { padding: .8rem; overflow-x: auto; }
figure { margin: 1.5rem 0; }
img { max-width: 100%; height: auto; }
figcaption, .caption { color: #4d5963; font-size: .92em; margin: .3rem 0; }
.table { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-size: .92em; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; text-align: left; vertical-align: top; border-bottom: 1px solid #e2e6ea; }
th { border-bottom: 2px solid #8a959e; vertical-align: bottom; }
.number { text-align: right; }
td.number { white-space: nowrap; }
summary { cursor: pointer; margin: .4rem 0; }
.good { color: #14702f; font-weight: 600; }
.bad { color: #b3261e; font-weight: 600; }
"""


class Html(str):
    """Text that is already markup."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        return str(self)


def join(*parts: object) -> Html:
    """The parts one after another. Floats get seven digits, and None is nothing."""
    return Html("".join(part if isinstance(part, Html) else html.escape(as_text(part)) for part in parts))


def as_text(value: object) -> str:
    """A value as a table shows it."""
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{float(value) + 0.0:.7g}"
    return "" if value is None else str(value)


def tag(name: str, /, *content: object, **attributes: object) -> Html:
    """Any element. Write ``class_`` for ``class``; the page's style knows "good", "bad", "caption" and "number"."""
    listed = "".join(f' {key.rstrip("_")}="{html.escape(str(value))}"' for key, value in attributes.items() if value)
    return Html(f"<{name}{listed}>" + ("" if name in ("img", "br") else f"{join(*content)}</{name}>"))


def heading(text: object, level: int = 2, anchor: str = "") -> Html:
    """A heading, which a link to ``#anchor`` leads to."""
    return tag(f"h{level}", text, id=anchor)


def paragraph(*content: object) -> Html:
    """A paragraph."""
    return tag("p", *content)


def code(text: object) -> Html:
    """A formula or a name within a line."""
    return tag("code", text)


def bullets(items: Iterable[object]) -> Html:
    """A list."""
    return tag("ul", *(tag("li", item) for item in items))


def details(summary: object, *content: object) -> Html:
    """A part that stays folded until its summary is clicked."""
    return tag("details", tag("summary", summary), *content)


def _is_number(value: object) -> bool:
    try:
        float(as_text(value) or 0)
    except ValueError:
        return False
    return True


def table(columns: Sequence[object], rows: Iterable[Sequence[object]], caption: object = "") -> Html:
    """A table. Columns of numbers are set to the right."""
    body = list(rows)
    wordy = {k for row in body for k, value in enumerate(row) if not _is_number(value)}

    def line(name: str, row: Sequence[object]) -> Html:
        return tag("tr", *(tag(name, value, class_="" if k in wordy else "number") for k, value in enumerate(row)))

    whole = tag("table", tag("thead", line("th", columns)), tag("tbody", *(line("td", row) for row in body)))
    return tag("div", tag("p", caption, class_="caption") if caption else None, whole, class_="table")


def figure(picture: Figure, caption: str = "") -> Html:
    """A Matplotlib figure, embedded as PNG."""
    data = io.BytesIO()
    render(picture, data, "png", dpi=130)
    source = "data:image/png;base64," + base64.b64encode(data.getvalue()).decode("ascii")
    image = tag("img", src=source, alt=caption or "figure", width=round(96 * picture.get_figwidth()))
    return tag("figure", image, tag("figcaption", caption) if caption else None)


def page(title: str, *content: object) -> Html:
    """A whole document, headed by its title."""
    return Html(
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{tag('title', title)}\n<style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join(join(part) for part in (heading(title, 1), *content))
        + "\n</body></html>\n"
    )


def save_page(document: str, path: PathLike) -> None:
    """Write a `page` to an .html file, atomically."""
    write_text(check_target(path, PAGE_SUFFIXES), document)
