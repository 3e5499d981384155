"""Build HTML in which any text is escaped unless this module made it."""

import html
from collections.abc import Sequence


class Html(str):
    """Markup that is safe as it stands."""


def join(*parts: str) -> Html:
    return Html("".join(part if isinstance(part, Html) else _escaped(part) for part in parts))


def tag(name: str, *children: str, **attributes: str) -> Html:
    """An element. Write `class_` for the attribute `class`."""
    written = "".join(f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items() if value)
    return Html(f"<{name}{written}>" + ("" if name in ("img", "meta") else f"{join(*children)}</{name}>"))


def bullets(items: Sequence[str]) -> Html:
    return tag("ul", *(tag("li", item) for item in items)) if items else Html()


def card(title: str, *children: str) -> Html:
    """A notebook's output. The classes stop Jupyter from reading dollar signs as mathematics."""
    return tag("div", tag("p", tag("strong", title)), *children, class_="tex2jax_ignore mathjax_ignore")


def _escaped(text: str) -> str:
    # A file's name may hold bytes that are not text, and those cannot be written as UTF-8.
    return html.escape(text.encode(errors="replace").decode())
