"""The dealings with matplotlib that all plots share. It is imported only when something is drawn."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcred.support.errors import DataError
from fastcred.support.wording import check_choice, figure, for_reading

#: Told apart by readers with any common colour blindness (Okabe and Ito's).
COLOURS = ("#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MAIN, LINEAR, FAINT = COLOURS[0], "#D55E00", "#8A8F98"
SIZE = (5.6, 3.9)
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class MissingMatplotlib(ImportError):
    pass


@dataclass(frozen=True)
class Drawing:
    title: str
    #: How to read it, for the report.
    caption: str
    draw: Callable[[Any], None]
    #: In inches, as an image.
    size: tuple[float, float] = SIZE

    def on(self, ax: Any) -> None:
        self.draw(ax)
        ax.set_title(literal(self.title, 70), loc="left", fontsize="medium", fontweight="bold")
        ax.spines[["top", "right"]].set_visible(False)


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise MissingMatplotlib(
            "Plots and reports need matplotlib, which is not installed. Install it with: pip install matplotlib"
        ) from None


def show(drawings: Mapping[str, Drawing], kind: str | None, ax: Any) -> Any:
    """Draw one kind, or else the first on the given axes, or else all in a new figure. Return the first axes."""
    if kind is not None:
        check_choice("kind", kind, list(drawings))
    chosen = list(drawings.values()) if kind is None else [drawings[kind]]
    if ax is not None:
        if not hasattr(ax, "spines"):
            raise DataError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes, and choose its plot with kind.")
        chosen[0].on(ax)
        return ax
    from matplotlib import pyplot

    columns = len(chosen) if len(chosen) <= 3 else 2
    rows = -(-len(chosen) // columns)
    sheet = pyplot.figure(figsize=(SIZE[0] * columns, SIZE[1] * rows), layout="constrained")
    for place, drawing in enumerate(chosen):
        drawing.on(sheet.add_subplot(rows, columns, place + 1))
    return sheet.axes[0]


def as_image(drawing: Drawing) -> str:
    """An SVG picture as a data address. As an image it can run nothing, and its ids clash with no other's."""
    from matplotlib import rc_context, style
    from matplotlib.figure import Figure

    written = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "fastcred"}
    with style.context("default"), rc_context(settings), warnings.catch_warnings(), for_reading(False):
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # the browser's fonts draw
        sheet = Figure(figsize=drawing.size, layout="constrained")
        drawing.on(sheet.add_subplot())
        sheet.savefig(written, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return "data:image/svg+xml;base64," + base64.b64encode(written.getvalue()).decode()


def literal(text: str, most: int = 32) -> str:
    """A user's text as matplotlib must be given it: short, and with no dollar sign to start mathematics."""
    text = _UNPRINTABLE.sub(" ", text)
    text = text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"
    # A legend leaves out labels that start with an underscore.
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def plain_numbers(axis: Any) -> None:
    from matplotlib.ticker import FuncFormatter, NullFormatter

    def spell(value: float, _: Any) -> str:
        low, high = axis.get_view_interval()
        if abs(high - low) < 1e-3 * abs(value):  # six digits would make the ticks all alike
            return f"{value:,.13g}"
        size, suffix = next(((size, s) for size, s in ((1e9, "bn"), (1e6, "m")) if abs(value) >= size), (1, ""))
        if 1e-7 <= abs(value) < 1e-4 and abs(value) > 1e-12 * abs(high - low):  # as its neighbours are spelled
            return np.format_float_positional(value, 6, fractional=False, trim="-")
        if abs(value) >= 1e13:
            return f"{value:.3g}"
        return figure(0.0 if abs(value) < 1e-12 * abs(high - low) else value / size) + suffix

    axis.set_major_formatter(FuncFormatter(spell))
    axis.set_minor_formatter(NullFormatter())


def percentages(axis: Any) -> None:
    axis.set_major_formatter(lambda share, _: f"{round(100 * share, 10):z,.10g}%")


def label_places(axis: Any, labels: Sequence[str]) -> None:
    """Ticks at 0, 1, 2 and so on, or at as many of them as there is room for. The last is always one."""
    room = max(48 // (max(map(len, labels)) + 2), 2)
    places = np.arange(len(labels))[:: -int(np.ceil(len(labels) / room))][::-1]
    axis.set_ticks(places, [literal(labels[place]) for place in places])


def legend(ax: Any) -> None:
    ax.legend(framealpha=0.75, edgecolor="none", fontsize="small", loc="best")
