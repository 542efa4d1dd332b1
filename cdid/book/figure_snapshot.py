"""A text snapshot of what a figure draws. nbval compares no images, so it compares this.

Positions are fractions of the panel, so the snapshot ignores fonts, layout and rounding noise.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, QuadMesh
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.quiver import Quiver

_TIE_BREAKER = 1 + 3.1e-6  # values such as 0.0625 would round either way on their last bit


def _format_moments(fractions: Any) -> str:
    """Format the count, and each column's mean, spread and trend, in thousandths."""
    values = np.clip(np.nan_to_num(np.ma.filled(fractions, np.nan), nan=-0.1), -0.1, 1.1)
    if not values.size:
        return "0"
    trend = np.linspace(-1, 1, len(values)) @ values / len(values)
    moments = np.ravel([values.mean(axis=0), values.std(axis=0), trend])
    return f"{len(values)}: " + " ".join(str(round(1000 * _TIE_BREAKER * m)) for m in moments)


def _format_numbers(values: Any) -> str:
    return " ".join(f"{_TIE_BREAKER * value + 0.0:.3g}" for value in values)


def _describe_artists(axes: Axes) -> Iterator[str]:
    def to_axes(points: Any, transform: Any) -> np.ndarray:
        return (transform - axes.transAxes).transform(np.reshape(points, (-1, 2)))

    patches = [to_axes(p.get_path().vertices, p.get_transform()) for p in axes.patches]
    if patches:
        yield f"shapes {_format_moments(np.concatenate(patches))}"
    for text in axes.texts:
        coordinates = [*getattr(text, "xy", ()), *text.get_position()]
        yield f"text {text.get_text()!r} at {_format_numbers(coordinates)}"
    for artist in axes.get_children():
        if not artist.get_visible():
            continue
        if isinstance(artist, Line2D):
            points = to_axes(artist.get_xydata(), artist.get_transform())
            yield f"line {to_hex(artist.get_color())} {_format_moments(points)}"
        if (
            isinstance(artist, AxesImage | Collection)
            and (values := artist.get_array()) is not None
        ):
            levels = artist.norm(np.ma.ravel(values).astype(float))
            yield f"shades {_format_numbers(artist.get_clim())}, {_format_moments(levels)}"
        if isinstance(artist, Quiver):
            u, v = (np.ravel(vars(artist)[part]) for part in "UV")
            yield f"arrows {_format_numbers([u.std(), v.std(), u[0], v[0]])}"
        if isinstance(artist, Collection) and not isinstance(artist, QuadMesh):
            if artist.get_offset_transform().contains_branch(axes.transData):
                yield f"dots {_format_moments(to_axes(artist.get_offsets(), axes.transData))}"
            elif paths := artist.get_paths():
                corners = np.concatenate([path.vertices for path in paths])
                yield f"strokes {_format_moments(to_axes(corners, artist.get_transform()))}"


def _describe_handle(handle: Any) -> str:
    if isinstance(handle, Line2D):
        return f"{to_hex(handle.get_color())} {handle.get_linestyle()} {handle.get_marker()}"
    colors = np.append(handle.get_facecolor(), handle.get_edgecolor()).reshape(-1, 4)
    return " ".join(to_hex(tuple(color)) for color in colors)


def describe_figure(figure: Figure) -> str:
    lines = []
    for axes in figure.findobj(Axes):
        x = f"{axes.get_xscale()} {_format_numbers(axes.get_xlim())}"
        y = f"{axes.get_yscale()} {_format_numbers(axes.get_ylim())}"
        lines.append(f"{axes.get_title()!r}: {axes.get_ylabel()!r} {y}, {axes.get_xlabel()!r} {x}")
        if axes.get_label() != "<colorbar>":
            lines += [f"  {artist}" for artist in _describe_artists(axes)]
    for legend in figure.findobj(Legend):
        for text, handle in zip(legend.texts, legend.legend_handles, strict=True):
            lines.append(f"legend {text.get_text()!r}: {_describe_handle(handle)}")
    return "\n".join(lines)
