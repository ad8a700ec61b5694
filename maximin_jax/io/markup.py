"""Pieces of HTML. Any text that is not a `Markup` already is escaped on its way in."""

import base64
import hashlib
import html
import io
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b2430; background: white;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1, h2, h3 { color: #1d3c63 } h2 { margin-top: 1.8rem; border-bottom: 1px solid #9db8d4 }
img { max-width: 100%; height: auto } pre { overflow: auto; font-size: 13px }
.scroll { overflow: auto; max-height: 32rem; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .15rem .7rem; text-align: left; border-bottom: 1px solid #e8eaed;
         overflow-wrap: normal }
th { position: sticky; top: 0; background: #e1ebf5 } .number { text-align: right }
td.number { white-space: nowrap } .failed { color: #b23c17 } .pending, .quiet { color: #666e79 }
tr.excluded { color: #666e79; font-style: italic } summary { cursor: pointer; color: #1d3c63 }
.finding { display: grid; grid-template-columns: 8rem 1fr; margin: .7rem 0 }
.finding h3, .finding ul { margin: 0 } details { margin: .7rem 0 }
"""
# Even if some text got through unescaped, the page could fetch nothing, and run only its `Script`s.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PIXELS_PER_INCH = 96


class Markup(str):
    """Text that is HTML."""


class Script(Markup):
    """An element with code that holds no text of a user's but as escaped data."""

    digest: str

    def __new__(cls, code: str) -> "Script":
        script = super().__new__(cls, tag("script", Markup(code)))
        script.digest = base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()
        return script


def tag(name: str, /, *content: Any, **attributes: Any) -> Markup:
    """An element. Write `class_` for its class."""
    given = "".join(f' {k.rstrip("_")}="{html.escape(str(v))}"' for k, v in attributes.items() if v)
    inner = "".join(
        each if isinstance(each, Markup) else html.escape(str(each)) for each in content
    )
    return Markup(f"<{name}{given}>" + ("" if name in ("img", "meta") else f"{inner}</{name}>"))


def folded(title: str, *content: Markup) -> Markup:
    """A part that opens on a click."""
    return tag("details", tag("summary", title), *content)


def picture(figure: Any, description: str) -> Markup:
    stream = io.BytesIO()
    settings = {"dpi": 1.5 * _PIXELS_PER_INCH, "bbox_inches": "tight"}
    figure.savefig(stream, format="png", metadata={"Software": None}, **settings)
    source = "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
    return tag(
        "img", src=source, alt=description, width=round(_PIXELS_PER_INCH * figure.get_figwidth())
    )


def table(frame: "pd.DataFrame", classes: Iterable[str] | None = None) -> Markup:
    """`classes` has one for each row."""
    kinds = ["number" * (dtype.kind in "iuf") for dtype in frame.dtypes]

    def row(name: str, cells: Iterable[Any], kind: str = "") -> Markup:
        pairs = zip(cells, kinds, strict=True)
        return tag("tr", *(tag(name, _shown(cell), class_=own) for cell, own in pairs), class_=kind)

    rows = zip(frame.itertuples(index=False), classes or [""] * len(frame), strict=True)
    body = tag("tbody", *(row("td", *each) for each in rows))
    return tag("div", tag("table", tag("thead", row("th", frame.columns)), body), class_="scroll")


def document(title: str, parts: Sequence[Markup]) -> str:
    allowed = [f"; script-src 'sha256-{part.digest}'" for part in parts if isinstance(part, Script)]
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag(
            "meta", content=_POLICY + "".join(allowed), **{"http-equiv": "Content-Security-Policy"}
        ),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup(_STYLE)),
    )
    body = tag("body", *(Markup(f"\n{part}") for part in (tag("h1", title), *parts)))
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def _shown(cell: Any) -> Any:
    return ("" if cell != cell else f"{cell:.6g}") if isinstance(cell, float) else cell
