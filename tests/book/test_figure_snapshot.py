"""The text that nbval compares follows what a figure shows, and nothing else."""

import matplotlib as mpl
import numpy as np
import pytest

from cdid import book
from cdid.book.figure_snapshot import describe_figure

X = np.arange(1.0, 9)
# Each draws on fixed limits, so only the artist itself can give a change away.
ARTISTS = {
    "line": lambda axes, y: axes.plot(X, y),
    "dots": lambda axes, y: axes.scatter(X, y),
    "bars": lambda axes, y: axes.bar(X, y),
    "whiskers": lambda axes, y: axes.vlines(X, 0, y),
    "band": lambda axes, y: axes.fill_between(X, 0, y),
    "level": lambda axes, y: axes.axhline(y[1]),
    "arrow": lambda axes, y: axes.annotate("", (1, y[1]), (0, 0), arrowprops={}),
    "arrow's tail": lambda axes, y: axes.annotate("", (0, 0), (1, y[1]), arrowprops={}),
    "arrows": lambda axes, y: axes.quiver(X, X, y, y, scale=9),
    "shaded dots": lambda axes, y: axes.scatter(X, X, c=y, vmin=0, vmax=9),
    "image": lambda axes, y: axes.imshow(y.reshape(2, 4), vmin=0, vmax=9),
    "mesh": lambda axes, y: axes.pcolormesh(y.reshape(2, 4), vmin=0, vmax=9),
    "inset": lambda axes, y: axes.inset_axes([0, 0, 0.5, 0.5], ylim=(0, 9)).plot(X, y),
}


def draw(artist, y, **size):
    figure, (axes,) = book.panels(**size)
    ARTISTS[artist](axes, y)
    axes.set(xlim=(0, 16), ylim=(0, 16))
    return figure


@pytest.mark.parametrize("artist", ARTISTS)
def test_half_the_size_or_another_order_shows(artist):
    assert len({describe_figure(draw(artist, y)) for y in (X, X / 2, X[::-1])}) == 3


@pytest.mark.parametrize("artist", ARTISTS)
def test_last_bits_fonts_and_layout_do_not_show(artist):
    with mpl.rc_context({"font.size": 17}):
        other = draw(artist, X * (1 - 1e-12), height=5)
        other.draw_without_rendering()
    assert describe_figure(other) == describe_figure(draw(artist, X * (1 + 1e-12)))


@pytest.mark.parametrize("kind", ["plot", "scatter", "bar", "errorbar", "fill_between"])
@pytest.mark.parametrize("below", [True, False])
def test_swapped_labels_show(kind, below):
    def draw_labelled(first, second):
        figure, (axes,) = book.panels()
        getattr(axes, kind)(X, X, color=book.BLUE, label=first)
        getattr(axes, kind)(X, X / 2, color=book.RED, label=second)
        book.legend(figure) if below else axes.legend()
        return describe_figure(figure)

    assert draw_labelled("Type-I", "Type-II") != draw_labelled("Type-II", "Type-I")
