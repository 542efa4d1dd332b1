"""95% confidence intervals with the frame as the sample, and readings of BER curves."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from cdid import _validation
from cdid._validation import Array, validate_int, validate_vector
from cdid.sweep.statistics import THIN_FRAMES, compute_binomial_interval, compute_gamma_interval

_CURVE_COLUMNS = ("detector", "iteration", "ber", "ber_low", "ber_high", "thin", "upper_bound")


class Interval(NamedTuple):
    """An estimate with the ends of its 95% confidence interval."""

    value: Any
    low: Any
    high: Any


def mean_interval(samples: ArrayLike) -> Interval:
    """Return the mean over the first axis, with Student's t interval.

    >>> [round(float(end), 2) for end in mean_interval([1, 2, 3])]
    [2.0, -0.48, 4.48]
    """
    values = np.atleast_1d(samples)
    validate_vector("samples", values.ravel(), float)
    count = validate_int("the number of samples", len(values), 2)
    mean = values.mean(axis=0)
    half_width = stdtrit(count - 1, 0.975) * values.std(axis=0, ddof=1) / np.sqrt(count)
    return Interval(mean, mean - half_width, mean + half_width)


def share_interval(flags: ArrayLike) -> Interval:
    """Return the fraction of `flags` that are set, with the Clopper-Pearson interval.

    >>> [round(end, 3) for end in share_interval([False] * 10)]
    [0.0, 0.0, 0.308]
    """
    values = validate_vector("flags", np.asarray(flags) * 1, float)
    return Interval(*map(float, compute_binomial_interval(np.sum(values != 0), len(values))))


def paired_ratio(numerator: ArrayLike, denominator: ArrayLike) -> Interval:
    """Return the ratio of two means over the same frames, with its 95% confidence interval.

    The interval comes from the delta method on the logarithm of the ratio, where pairing removes
    the variation that both means owe to the channel. That method needs about 30 errored frames.
    If an argument has fewer, and some without errors, each mean gets a gamma interval that allows
    for one unobserved burst, and the ratio's interval spans their extremes. If either mean is
    zero, the interval runs from 0 to infinity.

    >>> [round(end, 6) for end in paired_ratio([2, 20, 200], [1, 10, 100])]
    [2.0, 2.0, 2.0]
    """
    top = validate_vector("numerator", numerator, float)
    bottom = validate_vector("denominator", denominator, float)
    if len(top) != len(bottom) or min(top.min(), bottom.min()) < 0:
        raise ValueError(
            "numerator and denominator must have the same length and no negative entry, got "
            f"lengths {len(top)} and {len(bottom)} and a minimum of {min(*top, *bottom):g}"
        )
    if not (top.any() and bottom.any()):
        return Interval(np.inf if top.any() else float(not bottom.any()), 0.0, np.inf)
    ratio = float(top.mean() / bottom.mean())
    normalized = np.array([top / top.mean(), bottom / bottom.mean()])
    if min(np.count_nonzero(top), np.count_nonzero(bottom)) < min(THIN_FRAMES, len(top)):
        low, high = compute_gamma_interval(normalized.sum(1), np.sum(normalized**2, 1), len(top))
        return Interval(ratio, ratio * float(low[0] / high[1]), ratio * float(high[0] / low[1]))
    _, log_low, log_high = mean_interval(normalized[0] - normalized[1])
    return Interval(ratio, ratio * float(np.exp(log_low)), ratio * float(np.exp(log_high)))


def split_curves(table: pd.DataFrame, x: str, iteration: int | None) -> dict[str, pd.DataFrame]:
    """Return each detector's rows, sorted by the column `x`.

    Unless `x` is "iteration", only the rows of `iteration` are kept, by default the last.
    """
    _validation.validate_type("table", table, pd.DataFrame)
    if missing := [name for name in _CURVE_COLUMNS if name not in table]:
        raise ValueError(f"table must come from ber_sweep, but has no column {', '.join(missing)}")
    if table.empty:
        raise ValueError("table has no rows")
    numeric = [name for name in table.select_dtypes("number") if isinstance(name, str)]
    if _validation.validate_type("x", x, str) not in numeric:
        raise ValueError(f"x must name a numeric column, one of {', '.join(numeric)}; got {x!r}")
    if table[x].isna().any():
        raise ValueError(f"table has rows with no {x}. Fill in that column, or drop those rows.")
    selected = None if iteration is None else validate_int("iteration", iteration, 1)
    if selected and x == "iteration":
        raise ValueError(f"with x='iteration', iteration must be None, got {selected}")
    curves = {}
    for label, rows in table.groupby("detector", sort=False, observed=True, dropna=False):
        if x != "iteration":
            rows = rows[rows.iteration == (selected or rows.iteration.max())]
        if rows.empty:
            raise ValueError(f"table has no iteration {selected} for detector {label!r}")
        if rows[x].duplicated().any():
            subset = "sweep" if x in ("snr_db", "ebn0_db") else "sweep and one SNR"
            raise ValueError(
                f"table has several rows for detector {label!r} at one {x}. Select the rows of one "
                f"{subset}, or give each curve its own label."
            )
        curves[str(label)] = rows.sort_values(x)
    return curves


def _find_crossing(snr: Array, rates: Array, target: float, fallback: float) -> tuple[float, int]:
    """Return the SNR at which `rates` first falls to `target`, and the next point's index.

    A rate of zero has no logarithm, so the crossing before one is at the fraction `fallback` of
    the step.
    """
    index = int(np.argmax(np.append(rates, 0) <= target))
    if index == len(snr):
        return np.inf, index
    if index == 0:
        return snr[0] if rates[0] == target else -np.inf, index
    above, below = rates[index - 1 : index + 1]
    fraction = np.log(above / target) / np.log(above / below) if below else fallback
    return snr[index - 1] + fraction * (snr[index] - snr[index - 1]), index


def snr_at(
    table: pd.DataFrame, ber: float = 1e-3, *, x: str = "snr_db", iteration: int | None = None
) -> pd.DataFrame:
    """Return the SNR at which each detector's curve first falls to this BER.

    log(BER) is interpolated linearly between adjacent points, and never extrapolated. The
    interval runs from where `ber_low` crosses to where `ber_high` does. Where the two points are
    over 5 dB apart, the interpolation error dominates, and the interval includes both points.

    Parameters
    ----------
    table : pandas.DataFrame
        From `ber_sweep`.
    ber : float
    x : {"snr_db", "ebn0_db"}
    iteration : int, optional
        By default, each detector's last.

    Returns
    -------
    pandas.DataFrame
        One row for each `detector`, with `snr_db` (or `ebn0_db`), `snr_low`, `snr_high` and
        `thin`. A value of inf lies beyond the table's highest SNR, if anywhere, and -inf below its
        lowest. `thin` marks such a row, and one that is interpolated from a `thin` point.

    Examples
    --------
    QPSK without fading needs an Eb/N0 of 6.8 dB for a BER of 1e-3.

    >>> from cdid import OTFS, Channel, ber_sweep
    >>> table = ber_sweep(OTFS(), Channel([1], [0], [0]), "mfb", ebn0_db=range(10), max_frames=1,
    ...                   workers=1, progress=False)
    >>> snr_at(table, 1e-3, x="ebn0_db").ebn0_db.round(1).tolist()
    [6.8]
    """
    target = _validation.validate_positive("ber", ber, 1)
    x = _validation.validate_choice("x", x, ("snr_db", "ebn0_db"))
    readings = []
    for label, rows in split_curves(table, x, iteration).items():
        snr = rows[x].to_numpy(float)
        value, index = _find_crossing(snr, rows.ber.to_numpy(), target, 0.5)
        low, _ = _find_crossing(snr, rows.ber_low.to_numpy(), target, 0)
        high, _ = _find_crossing(snr, rows.ber_high.to_numpy(), target, 1)
        adjacent = rows.iloc[max(index - 1, 0) : index + 1]
        if np.ptp(adjacent[x]) > 5:  # dB
            low, high = min(low, snr[index - 1]), max(high, snr[index])
        thin = np.isinf(value) or adjacent.thin.any()
        readings.append((label, value, min(low, value, snr[-1]), max(high, value, snr[0]), thin))
    return pd.DataFrame(readings, columns=["detector", x, "snr_low", "snr_high", "thin"])
