"""The measurements and plots that several of the paper's chapters share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import cdid
from cdid import book


def draw_estimates(
    otfs: cdid.OTFS, x: np.ndarray, detections: dict[str, cdid.Detection], iteration: int
) -> tuple[book.Figure, pd.DataFrame]:
    """Draw each detector's estimates of the symbols `x`, and mark the wrong decisions."""
    figure, panels = book.panels(len(detections), stack=False, sharey=True)
    tables = []
    for axes, (name, detection) in zip(panels, detections.items(), strict=True):
        x_bar = detection.estimates[iteration - 1].round(3)
        is_wrong = detection.symbols[iteration - 1] != x
        axes.scatter(x_bar.real, x_bar.imag, 8, book.style(name)["color"], alpha=0.6, lw=0)
        axes.scatter(otfs.points.real, otfs.points.imag, 130, "none", edgecolors="black", lw=0.7)
        axes.scatter(x_bar[is_wrong].real, x_bar[is_wrong].imag, 45, "black", marker="x")
        axes.set(title=f"{book.label(name)}\n{is_wrong.sum()} of {otfs.size:,} wrong", aspect=1)
        axes.set(xlim=(-1.8, 1.8), ylim=(-1.8, 1.8), xlabel="real part", yticks=[-1, 0, 1])
        points = {"real": x_bar.real, "imaginary": x_bar.imag, "is_wrong": is_wrong}
        tables.append(pd.DataFrame({"detector": book.label(name), **points}))
    panels[0].set_ylabel("imaginary part")
    return figure, pd.concat(tables)


def tabulate_errors(x: np.ndarray, detections: dict[str, cdid.Detection]) -> pd.DataFrame:
    """Return the wrong symbols, estimated variance and MSE of each detector and iteration."""
    rows = []
    for name, detection in detections.items():
        wrong_counts = np.sum(detection.symbols != x, axis=1)
        mse = np.mean(abs(detection.estimates - x) ** 2, axis=1).round(12)
        for i, variance in enumerate(detection.variances):
            rows.append((name, i + 1, wrong_counts[i], variance, mse[i]))
    columns = ["detector", "iteration", "wrong_symbols", "variance", "squared_error"]
    return pd.DataFrame(rows, columns=columns)


def plot_exit_chart(
    axes: Axes,
    case: tuple,
    grid: np.ndarray,
    iterations: int,
    extra_curves: dict[str, tuple] = frozendict(),
) -> pd.DataFrame:
    """Plot the two transfer curves and the predicted trajectory, and return all plotted points.

    `case` is (otfs, channel, noise_var, detector), and `grid` holds each block's input MSEs.
    `extra_curves` maps a label to (eta_z, eta_x, Matplotlib format string).
    """
    recursion = cdid.analysis.Recursion(*case)
    states = cdid.state_evolution(*case, iterations)
    curves = {
        "FDE": (grid, recursion.to_dd(grid), book.SKY),
        "symbol detector": (recursion.to_frequency(grid), grid, book.ORANGE),
        "predicted": (states.frequency, states.dd, "k.-"),
        **extra_curves,
    }
    tables = []
    for label, (eta_z, eta_x, style) in curves.items():
        drawstyle = "steps-post" if label == "predicted" else "default"
        axes.plot(eta_z, eta_x, style, drawstyle=drawstyle, label=label, linewidth=1.1)
        points = {"detector": book.label(case[-1]), "curve": label, "eta_z": eta_z, "eta_x": eta_x}
        tables.append(pd.DataFrame(points))
    axes.set(xlabel=r"frequency-domain MSE $\eta_z$", ylabel=r"delay-Doppler MSE $\eta_x$")
    return pd.concat(tables)


def measure_mse(case: tuple, iterations: int, frame_count: int, seed: int) -> pd.DataFrame:
    """Return the predicted, estimated and true MSE by iteration. `case` is as for the chart."""
    trace = cdid.analysis.trace(*case, iterations, frame_count, seed)
    mse, low, high = cdid.analysis.mean_interval(trace.squared_error.round(12))
    table = {"iteration": range(1, iterations + 1), "frames": frame_count}
    table |= {"predicted": cdid.state_evolution(*case, iterations).dd}
    table |= {"believed": trace.believed.mean(0), "true": mse, "true_low": low, "true_high": high}
    return pd.DataFrame(table | {"true_prior": trace.prior_error.mean(0).round(12)})


def measure_ber(
    chapter: book.Chapter, kind: str, k: float, names: list[str], snr_db: list, **options: Any
) -> pd.DataFrame:
    """Sweep the "random" or "integer" channel with Doppler indices up to `k`.

    A detector that cannot run on that channel is left out, with a note.
    """
    try:
        fading = chapter.rayleigh(k, on_grid=kind == "integer")
        refusals = {name: chapter.refusal(name, fading) for name in names}
    except ValueError as error:  # there are more paths than cells on the integer grid
        refusals = dict.fromkeys(names, str(error))
    for reason in sorted(set(refusals.values()) - {None}):
        chapter.note(f"Left out on the {kind} channel with Doppler up to {k:g}: {reason}.")
    names = [name for name in names if not refusals[name]]
    if not names:
        return pd.DataFrame()
    table = chapter.ber_sweep(chapter.otfs, fading, names, snr_db, **options)
    return table.assign(channel=kind, max_doppler=k)
