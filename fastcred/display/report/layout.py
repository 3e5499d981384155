"""The frame of the page, and its look on screen and on paper."""

from collections.abc import Iterable, Mapping

from fastcred.display import canvas
from fastcred.support.errors import DataError
from fastcred.support.markup import Html, tag

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = Html("""
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff; max-width: 68rem; margin: 2rem auto;
  padding: 0 1.25rem; overflow-wrap: break-word; }
h1 { font-size: 1.7em; line-height: 1.2; margin-bottom: .3em; }
h2 { font-size: 1.3em; margin-top: 2em; border-bottom: 1px solid #d0d5db; break-after: avoid; }
h3 { font-size: 1.05em; margin-bottom: .3em; break-after: avoid; }
p, li { max-width: 60em; }
li { margin: .15em 0; }
ul { margin: .4em 0 .8em; padding-left: 1.4em; }
code { font-size: .95em; overflow-wrap: anywhere; }
section { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .6em 0; }
th, td { border-bottom: 1px solid #e6e9ed; vertical-align: top; }
th { border-bottom-color: #8a8f98; vertical-align: bottom; }
.lead { background: #eef5fa; border-left: 4px solid #0072b2; padding: .1em 1.1em; margin: 1.2em 0; }
.lead h2 { margin: .7em 0 0; border: 0; }
.pair { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(28em, 100%), 1fr)); gap: 1.4em;
  margin: 1.2em 0; align-items: start; break-inside: avoid; }
.pair table { font-size: .88em; margin: 0; }
.pair td:first-child { min-width: 7.5em; overflow-wrap: anywhere; }
.pair td, .pair th { padding-inline: .45em !important; }
figure { margin: 0; }
img { width: 100%; }
figcaption, .quiet { color: #565e69; font-size: .88em; }
@page { margin: 15mm; @bottom-right { content: counter(page) " of " counter(pages); font: 8pt sans-serif; } }
@media print {
  body { font-size: 9pt; margin: 0; padding: 0; print-color-adjust: exact; }
  section { overflow: visible; }
  table { font-size: .92em; break-inside: avoid; }
  td { overflow-wrap: break-word; max-width: 48em; }
  p, li { break-inside: avoid; }
  h2 + p, p:has(+ table) { break-after: avoid; }
  .pair { grid-template-columns: 1fr 1fr; }
}
""")


def page(title: str, byline: Html, opening: Html, sections: Mapping[str, Html]) -> str:
    """A section with no content is left out."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        Html('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        tag("title", title),
        tag("style", _STYLE),
    )
    body = tag(
        "body",
        tag("h1", title),
        tag("p", byline, class_="quiet"),
        tag("div", opening, class_="lead"),
        *(tag("section", tag("h2", heading), content) for heading, content in sections.items() if content),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def pair(*parts: Html) -> Html:
    """Side by side where there is room, and never split over two sheets."""
    return tag("div", *parts, class_="pair")


def plots(drawings: Iterable[canvas.Drawing]) -> Html:
    figures = list(map(plot, drawings))
    return Html().join(pair(*figures[at : at + 2]) for at in range(0, len(figures), 2))


def plot(drawing: canvas.Drawing) -> Html:
    try:
        picture = canvas.as_image(drawing)
    except DataError as reason:  # such as a curve that, with smoothing off, does not exist
        return tag("p", f"{drawing.title}: this cannot be drawn. {reason}")
    return tag("figure", tag("img", src=picture, alt=drawing.title), tag("figcaption", drawing.caption))


def short(text: str, most: int = 80) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"
