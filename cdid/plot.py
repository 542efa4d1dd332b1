"""`plot_ber`, and the plot style of every detector and bound."""

import zlib
from collections.abc import Collection
from typing import Any, NamedTuple

import matplotlib as mpl
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
lazy import matplotlib.pyplot as plt

from cdid._validation import validate_choice, validate_type
from cdid.analysis.statistics import split_curves


class PlotStyle(NamedTuple):
    label: str
    color: str
    marker: str


COLUMN_WIDTH = 3.5  # inches
_COLUMN_FONT_SIZE = 8  # points
# The colours are from the colour-blind-safe palettes of Okabe and Ito, and of Tol.
BLUE, RED, GREEN = "#0072B2", "#D55E00", "#009E73"
PINK, ORANGE, SKY = "#CC79A7", "#E69F00", "#56B4E9"
GREY = "#777777"
STYLES = {
    "type1": PlotStyle("Type-I", BLUE, "o"),
    "type2": PlotStyle("Type-II", RED, "s"),
    "type2-fast": PlotStyle("Type-II fast", "#662506", "H"),
    "type2-time": PlotStyle("Type-II in time", SKY, "8"),
    "type2-averaged": PlotStyle("Type-II averaged", GREEN, "D"),
    "type2-damped": PlotStyle("Type-II damped", "#332288", "^"),
    "type2-row": PlotStyle("Type-II by row", "#CC6677", "v"),
    "type2-cg": PlotStyle("Type-II by CG", "#997700", "1"),
    "type2-turbo": PlotStyle("Type-II turbo", "#117733", "d"),
    "lmmse": PlotStyle("LMMSE", "#AA22EE", "P"),
    "spa": PlotStyle("sum-product", PINK, "*"),
    "mp": PlotStyle("MP", "#999933", "<"),
    "mrc": PlotStyle("MRC", "#882255", ">"),
    "gibbs": PlotStyle("Gibbs sampler", "#AA4499", "x"),
    "ofdm-one-tap": PlotStyle("OFDM, one tap", ORANGE, "X"),
    "ofdm-lmmse": PlotStyle("OFDM, LMMSE", "#8C510A", "p"),
    "ofdm-turbo": PlotStyle("OFDM, turbo", "#EE3377", "h"),
    "mfb": PlotStyle("matched filter bound", "black", ""),
    "mfb-nominal": PlotStyle("nominal bound", GREY, ""),
    "map-bound": PlotStyle("MAP bound", "#AA4499", ""),
}
_EXTRA_COLORS = ["#444444", "#44AA99", "#EE7733", "#6699CC", "#117733"]
_EXTRA_MARKERS = "*Xv<sDo^P>"
_AXIS_LABELS = {
    "snr_db": "$E_s/N_0$ (dB)",
    "ebn0_db": "$E_b/N_0$ (dB)",
    "max_doppler": "largest Doppler index",
    "ber": "bit error rate",
    "fer": "frame error rate",
}


class _TrueTypeFigure(Figure):
    """A figure that saves TrueType fonts, since publishers reject the default, Type 3."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*args, **options)


def _escape_label(label: str) -> str:
    """Stop Matplotlib from parsing dollars as maths, and from hiding a label that starts with _."""
    text = label.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def get_style(label: str, algorithm: str = "", used: Collection[str] = ()) -> dict[str, Any]:
    """Return a curve's label, colour and marker, as options of Matplotlib's `plot`.

    A label that names no built-in detector gets the style of its `algorithm`, unless that is among
    the `used` algorithms, colours and markers. It then gets the least used of the extra styles.
    """
    if label in STYLES:
        return STYLES[label]._asdict()
    if algorithm in STYLES and algorithm not in used:
        return STYLES[algorithm]._asdict() | {"label": _escape_label(label)}
    start = zlib.crc32(label.encode(errors="replace")) % len(_EXTRA_COLORS)
    color = min(_EXTRA_COLORS[start:] + _EXTRA_COLORS[:start], key=list(used).count)
    marker = min(_EXTRA_MARKERS[start:] + _EXTRA_MARKERS[:start], key=list(used).count)
    return {"label": _escape_label(label), "color": color, "marker": marker}


def ber_curve(ax: Axes, rows: pd.DataFrame, x: str = "snr_db", **options: Any) -> None:
    """Draw one BER curve with its intervals. `options` go to Matplotlib's `plot`."""
    rows = rows.sort_values(x)
    (line,) = ax.plot(rows[x], rows.ber.mask(rows.thin | rows.upper_bound), **options)
    measured, error_free = rows[~rows.upper_bound], rows[rows.upper_bound]
    style: dict[str, Any] = {"color": line.get_color(), "alpha": line.get_alpha()}
    ax.vlines(measured[x], measured.ber_low, measured.ber_high, linewidth=0.8, **style)
    style["linestyle"] = "none"
    ax.plot(
        measured[x][measured.thin],
        measured.ber[measured.thin],
        marker=options.get("marker") or ".",
        markerfacecolor="white",
        markersize=1.4 * line.get_markersize(),  # or the edge would fill a cross
        markeredgewidth=0.7,
        **style,
    )
    ax.plot(error_free[x], error_free.ber_high, marker=r"$\downarrow$", markersize=8, **style)
    ax.set_yscale("log")


def _fill_optimum_band(ax: Axes, upper: pd.DataFrame, lower: pd.DataFrame, x: str) -> None:
    """Shade between the rows of "gibbs" and those of "map-bound", where neither is flagged."""
    both = upper.merge(lower, on=x, suffixes=("", "_lower"))
    flagged = both.thin | both.upper_bound | both.thin_lower | both.upper_bound_lower
    style: dict[str, Any] = {"color": GREY, "alpha": 0.3, "linewidth": 0, "label": "optimum"}
    ax.fill_between(both[x], both.ber_lower, both.ber, where=list(~flagged), **style)


def _make_column_axes() -> Axes:
    figure = plt.figure(
        figsize=(COLUMN_WIDTH, 3), layout="constrained", FigureClass=_TrueTypeFigure
    )
    ax = figure.subplots()
    ax.tick_params(which="both", labelsize=_COLUMN_FONT_SIZE)
    ax.xaxis.label.set_fontsize(_COLUMN_FONT_SIZE)
    ax.yaxis.label.set_fontsize(_COLUMN_FONT_SIZE)
    return ax


def _fill_missing_columns(table: pd.DataFrame, y: str) -> pd.DataFrame:
    """Fill in the values that a plain table lacks, and copy rate `y` to the `ber` columns."""
    for name in ("detector", y):
        if name not in table:
            raise ValueError(f"table must have a column {name!r}, got {list(table.columns)}")
    table = table.reset_index(drop=True)
    bound_names = [name for name, style in STYLES.items() if not style.marker]
    defaults: dict[str, Any] = {
        "iteration": 1,
        "algorithm": table.detector,
        "is_bound": table.detector.isin(bound_names),
        "thin": False,
        "upper_bound": table[y] == 0,
        f"{y}_low": table[y],
        f"{y}_high": table[y].where(table[y] > 0),
    }
    for name, default in defaults.items():
        table[name] = table[name].fillna(default) if name in table else default
    table = table.assign(ber=table[y], ber_low=table[f"{y}_low"], ber_high=table[f"{y}_high"])
    return table.astype({"is_bound": bool, "thin": bool, "upper_bound": bool})


def plot_ber(
    table: pd.DataFrame,
    ax: Axes | None = None,
    *,
    x: str = "snr_db",
    y: str = "ber",
    iteration: int | None = None,
) -> Axes:
    """Draw each detector's error rate, with its 95% intervals.

    A `thin` point is hollow, and no line passes through it. A point without errors is an arrow at
    `ber_high`. Bounds are dashed, and may leave the picture at the bottom. The optimum lies in the
    band that is shaded between "gibbs" and "map-bound".

    Parameters
    ----------
    table : pandas.DataFrame
        From `ber_sweep` or its CSV file. Rows of your own need only `detector`, `x` and `y`.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure one column wide, 3.5 inches, which saves TrueType fonts.
        A figure of your own follows Matplotlib's ``rcParams["pdf.fonttype"]``.
    x : str
        Any numeric column: "snr_db", "ebn0_db", "iteration", or one that you added, such as a
        speed. Unless it is an SNR, select the rows of one SNR first.
    y : {"ber", "fer"}
        The bit error rate or the frame error rate.
    iteration : int, optional
        By default, each detector's last.

    Returns
    -------
    matplotlib.axes.Axes
        Save it with ``axes.figure.savefig("ber.pdf")``.
    """
    y = validate_choice("y", y, ("ber", "fer"))
    table = _fill_missing_columns(validate_type("table", table, pd.DataFrame), y)
    curves = split_curves(table, x, iteration)
    ax = _make_column_axes() if ax is None else validate_type("ax", ax, Axes)

    used = [*(label, *STYLES[label]) for label in curves if label in STYLES]
    for label, rows in curves.items():
        algorithm = rows.algorithm.iloc[0]
        style = get_style(label, algorithm, used)
        used += [algorithm, style["color"], style["marker"]]
        if rows.is_bound.any():
            style |= {"linestyle": "--", "marker": ""}
        ber_curve(ax, rows, x, linewidth=1.3, markersize=4.5, **style)
    plotted = pd.concat(curves.values())
    upper, lower = (plotted[plotted.algorithm == name] for name in ("gibbs", "map-bound"))
    if y == "ber" and upper.detector.nunique() == lower.detector.nunique() == 1:
        _fill_optimum_band(ax, upper, lower, x)

    rates = plotted.ber.mask(plotted.upper_bound, plotted.ber_high)[~plotted.is_bound].dropna()
    if not rates.empty:
        bottom = 1 if ax.get_autoscaley_on() else ax.get_ylim()[0]
        ax.set_ylim(min(rates.min() / 4, bottom), 0.6 if y == "ber" else 1.2)
    ax.set(xlabel=_AXIS_LABELS.get(x, _escape_label(x)), ylabel=_AXIS_LABELS[y])
    if x == "iteration":
        ax.locator_params("x", integer=True)
    ax.grid(True, color="#E6E6E6")
    location: Any = "lower left" if x in ("snr_db", "ebn0_db") else "best"
    ax.legend(loc=location, frameon=False, fontsize=0.85 * float(ax.xaxis.label.get_fontsize()))
    return ax
