"""The figures' common style, and their layouts for a page and for one column of a paper."""

import copy
from typing import Any

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from cdid import plot

# In inches.
_SINGLE_WIDTH = 5.4
_PAGE_WIDTH = 7.4
_STACK_WIDTH = 4.2
_MAX_HEIGHT = 5.4
_COLORS = [plot.BLUE, plot.RED, plot.GREEN, plot.PINK, plot.ORANGE, plot.SKY]
_RC_PARAMS: Any = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": f"cycler(color={_COLORS})",
    "figure.facecolor": "white",
    "grid.color": "#E6E6E6",
    "image.cmap": "cividis",
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "lines.markersize": 4.5,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,  # TrueType, since publishers' checks flag Type 3
}


def apply_style() -> None:
    mpl.rcParams.update(_RC_PARAMS)


def style(detector: str, **changes: Any) -> dict[str, Any]:
    """Return a detector's label, colour and marker, which are the same in every figure."""
    return plot.get_style(detector) | changes


def label(detector: str) -> str:
    """Return a detector's name in figures and tables."""
    return style(detector)["label"]


class _StackableFigure(Figure):
    """A row of panels that becomes a column in print and on a phone."""


def panels(
    count: int = 1, height: float = 3.3, stack: bool = True, **options: Any
) -> tuple[Figure, Any]:
    """Return a figure and its row of axes. With `stack`, a narrow layout has them in a column."""
    if stack and count > 1:
        figure: Figure = _StackableFigure((_PAGE_WIDTH, height), layout="constrained")
    else:
        figure = Figure((_SINGLE_WIDTH, height), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False, **options)[0]


def _set_legend(figure: Figure, handles: Any, labels: list[str]) -> None:
    """Put the legend below the panels, in as many columns as the figure's width holds."""
    column_width = 0.6 + 0.075 * max(map(len, labels), default=0)
    columns = max(int(figure.get_figwidth() / column_width), 1)
    figure.legends.clear()
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.2)
    vars(figure)["legend_handles"] = handles  # the legend's own copies of error bars lack markers


def legend(figure: Figure, keys: dict[str, dict[str, Any]] | None = None) -> None:
    """Draw one legend below the panels: each label once, then `keys`, which explain line styles."""
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True):
            handles.setdefault(name, handle)
        if axes_legend := axes.get_legend():
            axes_legend.remove()
    for name, line_style in (keys or {}).items():
        handles[name] = Line2D([], [], **{"color": "#333333", **line_style})
    _set_legend(figure, list(handles.values()), list(handles))


def _resize_figure(figure: Figure, width: float, height: float) -> None:
    figure.set_size_inches(width, height)
    for old_legend in figure.legends[:1]:
        handles = vars(figure).get("legend_handles", old_legend.legend_handles)
        _set_legend(figure, handles, [text.get_text() for text in old_legend.texts])


def _stack_panels(figure: Figure) -> None:
    row: list[Any] = [axes for axes in figure.axes if axes.get_subplotspec()]
    indices = [axes.get_subplotspec().colspan[0] for axes in row]
    grid = figure.add_gridspec(max(indices) + 1, 1)
    for axes, index in zip(row, indices, strict=True):
        axes.set_subplotspec(grid[index])
        if index and axes.get_shared_y_axes().joined(axes, row[0]):
            axes.tick_params(which="both", labelleft=True)
            axes.set_ylabel(row[0].get_ylabel())
    _resize_figure(figure, _STACK_WIDTH, 0.85 * figure.get_figheight() * grid.nrows)


def _freeze_layouts(figures: list[Figure]) -> list[Figure]:
    """Fix the positions of the axes, so that saving a figure draws it only once.

    The layout is half the time of a rendering. Figures with the same limits and labels share one.
    """
    layouts: dict[str, list[Any]] = {}
    for figure in figures:
        key = repr([len(entry.texts) for entry in figure.legends])
        for axes in figure.axes:
            labels = axes.get_xlabel(), axes.get_ylabel(), len(axes.get_title().splitlines())
            key += repr([labels, axes.get_xlim(), axes.get_ylim()])
        if key not in layouts and (engine := figure.get_layout_engine()):
            FigureCanvasAgg(figure)
            engine.execute(figure)
        positions = layouts.setdefault(key, [axes.get_position(True) for axes in figure.axes])
        for axes, position in zip(figure.axes, positions, strict=True):
            axes.set_position(position)
        figure.set_layout_engine(None)
    return figures


def make_page_copies(figures: list[Figure]) -> list[Figure]:
    """Return copies as wide as the page. A figure of pyplot's keeps the size that it was given."""
    if figures[0].canvas.manager:
        return figures
    copies = [copy.deepcopy(figure) for figure in figures]
    for figure in copies:
        if figure.get_figwidth() == _SINGLE_WIDTH:
            _resize_figure(figure, _PAGE_WIDTH, min(1.3 * figure.get_figheight(), _MAX_HEIGHT))
    return _freeze_layouts(copies)


def make_column_copies(figures: list[Figure]) -> list[Figure]:
    """Return copies for one column of a paper, which also suit a phone."""
    if figures[0].canvas.manager:  # pyplot would show a copy of its own figure
        return figures
    copies = [copy.deepcopy(figure) for figure in figures]
    for figure in copies:
        if isinstance(figure, _StackableFigure):
            _stack_panels(figure)
        scale = plot.COLUMN_WIDTH / figure.get_figwidth()
        figure.set_size_inches(scale * figure.get_size_inches())
        for text in set(figure.findobj(Text)):
            text.set_fontsize(scale * float(text.get_fontsize()))
    return _freeze_layouts(copies)
