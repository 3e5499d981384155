"""Build HTML in which any text is escaped unless it is marked as `Html`."""

from collections.abc import Sequence

from markupsafe import Markup as Html

__all__ = ["Html", "bullets", "card", "join", "tag"]


def join(*parts: str) -> Html:
    # A file's name may hold bytes that are not text, and those cannot be written as UTF-8.
    return Html(Html().join(parts).encode(errors="replace").decode())


def tag(name: str, *children: str, **attributes: str) -> Html:
    """An element. Write `class_` for the attribute `class`."""
    written = join(*(Html(' {}="{}"').format(key.rstrip("_"), value) for key, value in attributes.items() if value))
    return Html("<{0}{1}>" if name in ("img", "meta") else "<{0}{1}>{2}</{0}>").format(name, written, join(*children))


def bullets(items: Sequence[str]) -> Html:
    return tag("ul", *(tag("li", item) for item in items)) if items else Html()


def card(title: str, *children: str) -> str:
    """A notebook's output. The classes stop Jupyter from reading dollar signs as mathematics."""
    return str(tag("div", tag("p", tag("strong", title)), *children, class_="tex2jax_ignore mathjax_ignore"))
