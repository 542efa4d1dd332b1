"""What importance sampling saves, in CPU time on one core. `python sampling.py` prints it."""

import time
from functools import partial

import numpy as np
from timing import Detail

import cdid

sweep = partial(cdid.ber_sweep, cdid.OTFS(), cdid.Rayleigh(), workers=1, progress=False)
PLAIN_FRAMES, SEEDS = 6000, range(2)


def run_timed_sweep(*arguments, **options):
    started = time.process_time()
    table = sweep(*arguments, **options)
    return time.process_time() - started, table[table.iteration == 5]


def measure_plain_frame_seconds(detector):
    return run_timed_sweep(detector, 22, max_frames=PLAIN_FRAMES, precision=None)[0] / PLAIN_FRAMES


def estimate_plain_frame_count(detector, snr_db, precision, frames=24_000):
    """From the mean and variance of a plain frame's errors, which weighted frames give too."""
    errors, weights = cdid.analysis.frame_errors(
        *sweep.args, detector, snr_db, frames=frames, sampling="importance", return_weights=True
    )
    weighted = errors[detector]
    second_moment = np.mean(weighted**2 / weights[:, None], axis=0)
    return np.max(second_moment / weighted.mean(axis=0) ** 2 - 1) * (1.96 / precision) ** 2


def generate_rows():
    """(description, figure) pairs. Each time is the mean over two seeds."""
    weighted = partial(run_timed_sweep, sampling="importance", max_frames=10**6)
    weighted(["type2-averaged", "type2-damped"], 22, max_frames=64)  # loads the compiled kernels

    point = [weighted("type2-averaged", 22, precision=0.1, seed=seed) for seed in SEEDS]
    seconds, frames = np.mean([(spent, table.frames.sum()) for spent, table in point], axis=0)
    needed = estimate_plain_frame_count("type2-averaged", 22, 0.1)
    saving = needed * measure_plain_frame_seconds("type2-averaged") / seconds

    curves = [weighted("type2-damped", range(0, 25, 2), precision=0.15, seed=s) for s in SEEDS]
    curve_seconds = np.mean([spent for spent, _ in curves])
    as_frames = curve_seconds / measure_plain_frame_seconds("type2-damped")
    return [
        (
            "`type2-averaged` to ±10% at 22 dB, importance sampled, against plain sampling",
            f"{saving:.1f} times faster ({frames:,.0f} frames in {seconds:.1f} s, "
            f"against about {round(needed, -4):,.0f})",
        ),
        (
            Detail("A whole `type2-damped` curve, 0 to 24 dB, importance sampled to ±15%"),
            f"{curve_seconds:.1f} s, the time of {round(as_frames, -3):,.0f} plain frames",
        ),
    ]


if __name__ == "__main__":
    for description, figure in generate_rows():
        print(f"{description}: {figure}")
