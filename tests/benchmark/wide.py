"""Long, sparse channels: conjugate gradients against the band."""

import tracemalloc
from functools import partial

import numpy as np
from detectors import compare_jobs
from matplotlib.figure import Figure
from timing import (
    Detail,
    compute_ratio,
    format_duration,
    measure_frame_time,
    measure_kernel_time,
    measure_marginal_frame_time,
    run_interleaved,
)

import cdid
from cdid.link import taps
from cdid.plot import get_style as style

ETU = cdid.OTFS(1024, 14, 77), cdid.StandardChannel("ETU", 4e9, 15e3, speed_kmh=120)
DELAYS = [1, 2, 3, 5, 8, 12, 20, 35, 60, 100, 200, 500]
LONGEST_BAND = 100


def make_two_path_link(delay):
    return cdid.OTFS(512, 16, max(DELAYS)), cdid.Channel([0.8, 0.6j], [0, delay], [0.3, -1.2])


def compare_with_products(link):
    """A sweep's time, over the part of it spent in the kernel that multiplies by G or G^H."""
    whole, spent = measure_kernel_time(
        taps, "apply_taps", partial(measure_frame_time, "type2-cg", 32, *link)
    )
    return 32 * whole / spent


def measure_peak_bytes(otfs, channel):
    tracemalloc.start()
    y = otfs.transmit(otfs.random_symbols(0), channel, 0.025, 0)
    cdid.detect(y, otfs, channel, 0.025, "type2-cg")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def generate_rows():
    jobs = {
        "cg": partial(measure_frame_time, "type2-cg", 16, *ETU),
        "band": partial(measure_frame_time, "type2-damped", 1, *ETU),
    }
    t = run_interleaved(jobs, rounds=2)
    times = f"{format_duration(t['cg'])}, {format_duration(t['band'])}"
    title = "`type2-cg` on ETU at 1024 × 14"
    yield (
        f"{title}, against `type2-damped`",
        f"{compute_ratio(t['band'], t['cg']):.0f} times faster ({times})",
    )
    yield (
        Detail(f"{title}, against its products with G and G^H"),
        f"{compare_with_products(ETU):.2f} times the time",
    )
    late, early = make_two_path_link(500), make_two_path_link(5)
    title = Detail("`type2-cg` at 512 × 16, a second path 500 samples late against 5")
    yield compare_jobs(
        title, *(partial(measure_frame_time, "type2-cg", 48, *link) for link in (late, early)), 7
    )
    measure_peak_bytes(*late)  # fills the caches
    late, early = measure_peak_bytes(*late), measure_peak_bytes(*early)
    yield (
        Detail("The same, for the arrays of one frame"),
        f"{late / early:.2f} times the memory ({late / 1e6:.1f} MB)",
    )


def plot(path):
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, longest in (("type2-damped", LONGEST_BAND), ("type2-cg", max(DELAYS))):
        delays = [delay for delay in DELAYS if delay <= longest]
        frames = [1 if name == "type2-damped" and delay > 30 else 24 for delay in delays]
        times = [
            measure_marginal_frame_time(name, count, *make_two_path_link(delay))
            for count, delay in zip(frames, delays, strict=True)
        ]
        axes.loglog(delays, np.array(times) * 1e3, **style(name) | {"label": name})
    axes.set(xlabel="Delay of the second path (samples)", ylabel="Time for one frame (ms)")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left")
    figure.savefig(path, dpi=150)
