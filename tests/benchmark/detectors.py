"""The time of a frame: by detector, against dense baselines, and through each way in."""

import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg import eigh, lapack
from timing import (
    FADING,
    ITERATIONS,
    NOISE_VAR,
    ON_GRID,
    PAPER,
    Detail,
    compute_ratio,
    format_duration,
    measure_frame_time,
    measure_seconds,
    run_interleaved,
)

import cdid

EXTENDING = Path(__file__).parents[2] / "book" / "reference" / "extending.md"
SWEEP_FRAME = partial(measure_frame_time, "type2-averaged", 512)

warnings.filterwarnings("ignore", "detector 'mp' needs")  # it is timed, and not judged


def make_dense_baselines():
    H = PAPER.channel_matrix(FADING.draw(PAPER, 0), "frequency")
    n = len(H)
    q = H @ PAPER.random_symbols(0)
    gram = np.asfortranarray(H.conj().T @ H + NOISE_VAR * np.eye(n))

    def run_printed_equations():
        """With diagonal matrices held as vectors, and only the diagonal of (12)."""
        z, v = np.zeros(n), np.ones(n)
        for _ in range(ITERATIONS):
            weighted = v[:, None] * H.conj().T
            W = weighted @ np.linalg.inv(H @ weighted + NOISE_VAR * np.eye(n))
            z, v = z + W @ (q - H @ z), v - v * np.einsum("ij,ji->i", W, H).real

    def factorize(matrix):
        factor, _ = lapack.zpotrf(matrix, lower=True, overwrite_a=True, clean=False)
        lapack.ztrtri(factor, lower=True, overwrite_c=True)

    def measure_cholesky():
        return sum(measure_seconds(partial(factorize, gram.copy("F"))) for _ in range(ITERATIONS))

    return {
        "printed": partial(measure_seconds, run_printed_equations),
        "cholesky": measure_cholesky,
        "eigen": partial(measure_seconds, partial(eigh, gram)),
    }


def format_comparison(title, time, baseline):
    times = f"{format_duration(time)}, {format_duration(baseline)}"
    return title, f"{compute_ratio(time, baseline):.2f} times the time ({times})"


def compare_jobs(title, job, baseline, rounds):
    return format_comparison(
        title, *run_interleaved({"job": job, "baseline": baseline}, rounds).values()
    )


def measure_sweep_rows():
    dense = make_dense_baselines()
    jobs = dense | {
        name: partial(measure_frame_time, name, 768) for name in ("type1", "type2-averaged")
    }
    jobs["spa"] = partial(measure_frame_time, "spa", 48, fading=ON_GRID)
    jobs["mp"] = partial(measure_frame_time, "mp", 48, fading=ON_GRID, iterations=20)
    t = run_interleaved(jobs, rounds=7)
    best = min(t["cholesky"], t["eigen"], key=np.median)
    for title, baseline in (
        ("(10)-(12) in dense NumPy", t["printed"]),
        ("the best dense method", best),
    ):
        for name, kind in (("type1", str), ("type2-averaged", Detail)):
            times = f"{format_duration(t[name])}, {format_duration(baseline)}"
            faster = compute_ratio(baseline, t[name])
            yield kind(f"`{name}` against {title}"), f"{faster:,.0f} times faster ({times})"
    damped = partial(measure_frame_time, "type2-damped", 512)
    yield compare_jobs(Detail("`type2-damped` against `type2-averaged`"), damped, SWEEP_FRAME, 25)
    yield compare_jobs(
        Detail("`type2` against five Cholesky inversions alone"),
        partial(measure_frame_time, "type2", 24),
        lambda: np.mean([dense["cholesky"]() for _ in range(6)]),
        5,
    )
    yield "`spa` on the integer channel", format_duration(t["spa"])
    yield Detail("`mp` on the integer channel, 20 iterations"), format_duration(t["mp"])
    large = partial(measure_frame_time, "type2-averaged", 80, cdid.OTFS(128, 40))
    yield compare_jobs("Ten times the frame (128 × 40)", large, SWEEP_FRAME, 11)


def measure_user_rows():
    names = {"cdid": cdid}
    exec(re.search(r"def my_type2.*?\n\n", EXTENDING.read_text("utf-8"), re.S)[0], names)
    rng, count = np.random.default_rng(0), 512
    channels = [FADING.draw(PAPER, rng) for _ in range(count)]
    ys = PAPER.transmit([PAPER.random_symbols(rng) for _ in channels], channels, NOISE_VAR, rng)
    detect = partial(cdid.detect, otfs=PAPER, noise_var=NOISE_VAR, detector="type2-averaged")
    jobs = {
        "One `detect` call": lambda: np.mean(
            [measure_seconds(partial(detect, ys[k], channel=channels[k])) for k in range(100)]
        ),
        f"A frame in a `detect` call on a batch of {count}": lambda: (
            measure_seconds(partial(detect, ys, channel=channels)) / count
        ),
        "The manual's `my_type2`": partial(measure_frame_time, names["my_type2"], 512),
    }
    for title, job in jobs.items():
        yield compare_jobs(Detail(f"{title}, against a sweep's frame"), job, SWEEP_FRAME, 15)


def measure_pilot_rows():
    def make_job(csi, frames, otfs=PAPER):
        return partial(
            measure_frame_time,
            "type2-damped",
            frames,
            otfs,
            known=cdid.embedded_pilot(otfs),
            csi=csi,
        )

    jobs = {
        "perfect": make_job("perfect", 768),
        "pilot": make_job("pilot", 256),
        "data-aided": make_job("data-aided", 96),
    }
    t = run_interleaved(jobs | {"large": make_job("data-aided", 16, cdid.OTFS(128, 40))}, rounds=7)
    for csi in ("pilot", "data-aided"):
        yield format_comparison(
            f'`type2-damped` with `csi="{csi}"`, against the true channel', t[csi], t["perfect"]
        )
    yield format_comparison(
        Detail("Ten times the data-aided frame (128 × 40)"), t["large"], t["data-aided"]
    )


def generate_rows():
    return [*measure_sweep_rows(), *measure_user_rows(), *measure_pilot_rows()]
