"""Clocks, and the paper's link, for the benchmark."""

import time
from functools import partial
from unittest import mock

import numpy as np

import cdid

PAPER, FADING, NOISE_VAR, ITERATIONS = cdid.OTFS(), cdid.Rayleigh(), 10**-1.6, 5
ON_GRID = cdid.Rayleigh(fractional_delay=False, fractional_doppler=False)


class Detail(str):
    """The title of a row that is printed for developers, and left off the performance page."""


def measure_seconds(job):
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def measure_kernel_time(module, kernel, job):
    """What a job returns, and the seconds that it spent in one kernel."""
    spent, function = [], getattr(module, kernel)

    def call_timed(*arguments):
        spent.append(measure_seconds(partial(function, *arguments)))

    with mock.patch.object(module, kernel, call_timed):
        return job(), sum(spent)


def run_interleaved(jobs, rounds):
    """Each job's time in each round. Jobs return their own time."""
    for job in jobs.values():
        job()
    times = np.array([[job() for job in jobs.values()] for _ in range(rounds)])
    return dict(zip(jobs, times.T, strict=True))


def compute_ratio(times, baseline):
    """Taken within each round, so that a change in the machine's speed hits both."""
    return np.median(times / baseline)


def measure_frame_time(detector, frames, otfs=PAPER, fading=FADING, snr_db=16, **options):
    options = {"iterations": ITERATIONS, "workers": 1, "progress": False} | options
    options |= {"max_frames": frames, "precision": None}
    return (
        measure_seconds(partial(cdid.ber_sweep, otfs, fading, [detector], snr_db, **options))
        / frames
    )


def measure_marginal_frame_time(detector, frames, otfs, fading=FADING):
    """Return the time that each further frame adds, which excludes a sweep's set-up."""
    measure_frame_time(detector, min(frames, 2), otfs, fading)  # loads the kernels
    few, many = (n * measure_frame_time(detector, n, otfs, fading) for n in (frames, 4 * frames))
    return (many - few) / (3 * frames)


def format_duration(times):
    value = np.median(times)
    unit, scale = ("s", 1) if value >= 1 else ("ms", 1e3) if value >= 1e-3 else ("µs", 1e6)
    return f"{value * scale:.3g}\N{NO-BREAK SPACE}{unit}"
