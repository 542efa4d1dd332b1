"""The paper's Type-II with no dense matrix, and the two chains that bracket the optimum."""

import tracemalloc
from functools import partial

import numpy as np
from detectors import compare_jobs
from timing import (
    FADING,
    NOISE_VAR,
    PAPER,
    Detail,
    compute_ratio,
    format_duration,
    measure_frame_time,
    measure_kernel_time,
    run_interleaved,
)

import cdid
from cdid._kernels import banded as band

FAST = partial(measure_frame_time, "type2-fast", 256)
TEN_TIMES = cdid.OTFS(128, 40)


def measure_peak_bytes(otfs):
    channels = [FADING.draw(otfs, seed) for seed in range(8)]
    y = otfs.transmit([otfs.random_symbols(0)] * 8, channels, NOISE_VAR, 0)
    tracemalloc.start()
    cdid.detect(y, otfs, channels, NOISE_VAR, "type2-fast")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def compare_with_dense(otfs, frames, rounds):
    jobs = {
        "dense": partial(measure_frame_time, "type2", frames, otfs),
        "fast": partial(measure_frame_time, "type2-fast", 128, otfs),
    }
    t = run_interleaved(jobs, rounds)
    return (
        f"`type2-fast` against `type2` at {otfs.M} × {otfs.N}",
        f"{compute_ratio(t['dense'], t['fast']):.0f} times faster "
        f"({format_duration(t['fast'])}, {format_duration(t['dense'])})",
    )


def generate_rows():
    yield compare_with_dense(PAPER, 16, rounds=5)
    yield compare_with_dense(cdid.OTFS(128, 16), 1, rounds=1)
    small, large = (
        partial(measure_frame_time, "type2-fast", 64, otfs) for otfs in (PAPER, TEN_TIMES)
    )
    title, time = compare_jobs("`type2-fast` on ten times the frame (128 × 40)", large, small, 5)
    yield (
        title,
        f"{time}, {measure_peak_bytes(TEN_TIMES) / measure_peak_bytes(PAPER):.1f} times the memory",
    )
    whole, spent = measure_kernel_time(band, "solve", FAST)
    title = Detail("`type2-fast` against its five band factorisations with their diagonals")
    yield title, f"{256 * whole / spent:.2f} times the time"
    times = [
        measure_frame_time("type2-fast", 64, fading=cdid.Rayleigh(4, 3, k))
        for k in (0.2, 5, 10, 20)
    ]
    yield (
        "`type2-fast` at Doppler indices up to 0.2, 5, 10 and 20",
        ", ".join(map(format_duration, times)),
    )
    for name in ("gibbs", "map-bound"):
        measure_frame_time(name, 1)  # loads the kernel
        times = [
            np.median([measure_frame_time(name, frames, snr_db=snr) for _ in range(3)])
            for frames, snr in ((40, 16), (10, 0))
        ]
        yield f"`{name}` at 16 dB and at 0 dB", ", ".join(map(format_duration, times))
