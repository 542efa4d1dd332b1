"""How often a sweep's 95% intervals hold the truth: the table in book/reference/sweeps.md.

One long run is a pool of frames, and its mean stands for the truth. Short runs are drawn from the
pool at random. Frames too rare to be in the pool are not seen by this check.
"""

import numpy as np

import cdid
from cdid.sweep import accumulator, statistics

OTFS, RUNS, SEED = cdid.OTFS(), 1000, 3
FEWEST_UNFLAGGED = 50  # runs, for a coverage to be worth stating
# The sampling, the detector, k_max, the SNR and the pool's frames.
POOLS = [
    ("plain", "type2-damped", 5, 0, 4000),
    ("plain", "type2-damped", 5, 16, 32_000),
    ("importance", "type2-damped", 5, 0, 4000),
    ("importance", "type2-damped", 5, 16, 12_000),
    ("importance", "type2-damped", 0.2, 24, 48_000),
    ("importance", "type2-averaged", 0.2, 24, 48_000),
    ("importance", "type2-averaged", 0.2, 28, 48_000),
    ("importance", "type1", 5, 24, 32_000),
    ("importance", "type2-damped", 5, 24, 64_000),
    ("importance", "type2-damped", 5, 28, 64_000),
    ("importance", "type2-damped", 5, 32, 64_000),
]


def simulate_runs(errors, sampling, rng):
    """All runs' Estimate at each length where a sweep can stop, up to a quarter of the pool."""
    interval = (
        statistics.estimate_weighted_ber if sampling == "importance" else statistics.estimate_ber
    )
    frames, sums = 0, 0
    while (goal := accumulator.get_next_boundary(frames)) <= len(errors) // 4:
        drawn = rng.choice(errors, (goal - frames, RUNS))
        frames, sums = goal, sums + np.array([drawn, drawn**2, drawn > 0]).sum(axis=1)
        yield interval(sums, frames, OTFS.bits_per_frame, False)


def compute_coverage(covered):
    return covered.mean() if len(covered) >= FEWEST_UNFLAGGED else np.nan


def compute_coverages(errors, sampling):
    """Among unflagged runs: of those stopped at ±30%, at ±15%, and at the worst fixed length."""
    found = simulate_runs(errors, sampling, np.random.default_rng(0))
    rate, low, high, thin = map(np.array, zip(*found, strict=True))
    truth = errors.mean() / OTFS.bits_per_frame
    covered, fractions = (low <= truth) & (truth <= high), []
    for precision in (0.3, 0.15):
        stops = ~thin & (high - low <= 2 * precision * rate)
        fractions.append(
            compute_coverage(covered[stops.argmax(axis=0), range(RUNS)][stops.any(axis=0)])
        )
    by_length = [compute_coverage(hits[~flags]) for hits, flags in zip(covered, thin, strict=True)]
    return *fractions, np.fmin.reduce(by_length)


if __name__ == "__main__":
    for sampling, detector, max_doppler, snr_db, frames in POOLS:
        link = OTFS, cdid.Rayleigh(max_doppler=max_doppler), detector, snr_db
        errors = cdid.analysis.frame_errors(*link, 5, frames, SEED, sampling=sampling)[detector]
        last = errors[:, -1]
        cells = [sampling, f"`{detector}`", max_doppler, snr_db, f"{frames:,}"]
        cells.append(f"{last.mean() / OTFS.bits_per_frame:.1e}")
        cells += [
            "" if np.isnan(each) else f"{each:.0%}" for each in compute_coverages(last, sampling)
        ]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
