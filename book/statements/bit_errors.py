"""The paper's Figures 5 and 6: statements 10 to 15, 20 and 21, and our inference 22.

Except in statement 21, each row is a ratio of two error rates on the same frames.
"""

import numpy as np

from .rule import TOLERANCE, Criterion, Measurement, Rows
from .statement import (
    HIGH_DOPPLER,
    HIGH_SNR,
    ITERATIONS,
    LOW_DOPPLER,
    LOW_SNR,
    register_statement,
)
from .study import DEFAULT_READING, TYPES, Study

# A few diverging frames dominate Type-II's BER at high Doppler, so it needs many frames.
_TYPE2_SECONDS = 16
_CONTROL_LOSS_DB = 4
_DOPPLER_BAND_MARGIN = 9  # bins on each side of the largest Doppler index


def compare_types(study: Study, iteration_index: int) -> Rows:
    def measure(name: str, snr: float) -> Measurement:
        type1 = study.count_errors("type1", study.low_doppler, snr)
        other = study.count_errors(name, study.low_doppler, snr)
        return Measurement.from_ratio(type1[:, iteration_index], other[:, iteration_index])

    advantage = Criterion("Type-I's BER over Type-II's", maximum=0.9)
    for snr in study.snrs:
        yield advantage.make_row("test", f"{snr:g} dB", measure("type2", snr))
    control = measure("type2-averaged", study.parameters.fading_snr_db)
    yield advantage.make_row("control", "against averaged Type-II", control)


@register_statement(
    10, "At low Doppler, Type-I beats Type-II in one pass", "Figure 5", "ber", LOW_DOPPLER
)
def measure_first_iteration(study: Study) -> Rows:
    return compare_types(study, 0)


@register_statement(
    11,
    "At low Doppler, Type-I beats Type-II after iterating",
    "Figure 5",
    "ber",
    LOW_DOPPLER,
    ITERATIONS,
)
def measure_last_iteration(study: Study) -> Rows:
    return compare_types(study, -1)


def can_run_sum_product(study: Study) -> bool:
    if study.parameters.paths > study.parameters.max_delay + 1:  # too few integer delays
        return False
    return not study.chapter.refusal("spa", study.chapter.rayleigh(0, on_grid=True))


@register_statement(
    12,
    "At low SNR, CDID approaches sum-product",
    "Figure 5",
    "ber",
    LOW_DOPPLER,
    LOW_SNR,
    ITERATIONS,
)
def measure_distance_to_sum_product(study: Study) -> Rows:
    """As in the paper, sum-product runs on the integer channel and CDID on the fractional one."""
    if not can_run_sum_product(study):
        return
    snr = study.parameters.low_snr_db
    sum_product = study.count_errors("spa", 0, snr, on_grid=True)[:, -1]

    def measure(name: str, k: float, snr: float, on_grid: bool = False) -> Measurement:
        errors = study.count_errors(name, k, snr, on_grid=on_grid)
        return Measurement.from_ratio(errors[:, -1], sum_product)

    distance = Criterion(f"BER over sum-product's at {snr:g} dB", maximum=TOLERANCE)
    for kind, name in TYPES.items():
        yield distance.make_row("test", kind, measure(name, study.low_doppler, snr))
    control = measure("type1", study.low_doppler, snr - _CONTROL_LOSS_DB)
    yield distance.make_row("control", f"Type-I with {_CONTROL_LOSS_DB} dB less SNR", control)
    if study.reading is DEFAULT_READING:
        for kind, name in TYPES.items():
            measurement = measure(name, 0, snr, on_grid=True)
            yield distance.make_row("context", f"{kind}, on the integer channel", measurement)


def count_high_doppler_errors(study: Study, name: str, snr: float) -> np.ndarray:
    if name != "type2":
        return study.count_errors(name, study.high_doppler, snr)
    seconds = _TYPE2_SECONDS if study.reading is DEFAULT_READING else _TYPE2_SECONDS / 3
    return study.count_errors(name, study.high_doppler, snr, seconds=seconds)


def measure_iteration_gain(study: Study, name: str, control_name: str, gain: Criterion) -> Rows:
    def measure(name: str, snr: float) -> Measurement:
        errors = count_high_doppler_errors(study, name, snr)
        return Measurement.from_ratio(errors[:, -1], errors[:, 0])

    for snr in study.snrs:
        yield gain.make_row("test", f"{snr:g} dB", measure(name, snr))
    control = measure(control_name, study.parameters.fading_snr_db)
    yield gain.make_row("control", f"{control_name} in its place", control)


@register_statement(
    13, "Iterating helps Type-I little", "Figure 6", "ber", HIGH_DOPPLER, ITERATIONS, HIGH_SNR
)
def measure_type1_gain(study: Study) -> Rows:
    gain = Criterion("the last iteration's BER over the first's", minimum=0.75)
    return measure_iteration_gain(study, "type1", "type2-averaged", gain)


@register_statement(
    14, "Iterating helps Type-II a lot", "Figure 6", "ber", HIGH_DOPPLER, ITERATIONS, HIGH_SNR
)
def measure_type2_gain(study: Study) -> Rows:
    gain = Criterion("the last iteration's BER over the first's", maximum=0.5)
    return measure_iteration_gain(study, "type2", "type1", gain)


@register_statement(
    15,
    "At low SNR, Type-II approaches the matched filter bound",
    "Figure 6",
    "ber",
    HIGH_DOPPLER,
    LOW_SNR,
    ITERATIONS,
)
def measure_distance_to_ber_bound(study: Study) -> Rows:
    """The paper's bound is the nominal one, for the energy Σ|h|²."""
    snr = study.parameters.low_snr_db

    def measure(name: str, bound: str, loss_db: float = 0) -> Measurement:
        errors = count_high_doppler_errors(study, name, snr - loss_db)
        bound_errors = count_high_doppler_errors(study, bound, snr)
        return Measurement.from_ratio(errors[:, -1], bound_errors[:, -1])

    distance = Criterion(f"BER over the bound at {snr:g} dB", maximum=TOLERANCE)
    yield distance.make_row("test", "the paper's bound", measure("type2", "mfb-nominal"))
    yield distance.make_row("context", "the bound for the received energy", measure("type2", "mfb"))
    control = measure("type1", "mfb-nominal", _CONTROL_LOSS_DB)
    yield distance.make_row("control", f"Type-I with {_CONTROL_LOSS_DB} dB less SNR", control)


@register_statement(
    20, "With no Doppler, Type-I is nearly optimal", "after (35)", "ber", ITERATIONS
)
def measure_static_channel(study: Study) -> Rows:
    """The tests compare with the optimum, in optimum.py. Sum-product is their context."""
    if not can_run_sum_product(study):
        return
    distance = Criterion("BER over sum-product's, on the integer channel", maximum=TOLERANCE)
    for snr in study.snrs:
        pair = (study.count_errors(name, 0, snr, on_grid=True)[:, -1] for name in ("type1", "spa"))
        yield distance.make_row("context", f"{snr:g} dB", Measurement.from_ratio(*pair))


@register_statement(21, "CDID has a lower complexity than sum-product", "Figure 5", "detectors")
def measure_complexity(study: Study) -> Rows:
    """Count the leading terms of the real multiplications, for one symbol in one iteration."""
    otfs, paths, L = study.otfs, study.parameters.paths, np.ceil(study.parameters.max_delay)

    def compare(multiplications: float, point_count: int, paths: int = paths) -> Measurement:
        # Sum-product sends P messages, with |X|^P terms each.
        sum_product = paths * float(point_count) ** min(paths, 100)
        return Measurement.from_value(multiplications / sum_product)

    type1 = 24 * L**2 + 24 * (L + 1) + 4 * np.log2(otfs.N)  # factors and trace, filters, transforms
    dense = 4 / 3 * otfs.size**2  # a Cholesky factor and its inverse
    banded = 24 * min(2 * (round(study.low_doppler) + _DOPPLER_BAND_MARGIN), otfs.size) ** 2
    point_count = len(otfs.points)

    saving = Criterion("multiplications over sum-product's on an integer channel", maximum=0.9)
    yield saving.make_row("test", "Type-I, on the band", compare(type1, point_count))
    yield saving.make_row("test", "Type-II, dense", compare(dense, point_count))
    yield saving.make_row("test", "Type-II, on a band in frequency", compare(banded, point_count))
    yield saving.make_row("context", "the same, with 16-QAM", compare(banded, 16))
    yield saving.make_row("control", "Type-I, for one path", compare(type1, point_count, paths=1))


@register_statement(
    22, "At high Doppler, Type-II beats Type-I", "Figure 6", "ber", HIGH_DOPPLER, ITERATIONS
)
def measure_high_doppler_ranking(study: Study) -> Rows:
    """The paper's discussion of its figure suggests this without stating it, so it has no test."""
    advantage = Criterion("Type-I's last BER over Type-II's", minimum=1.1)
    for snr in study.snrs:
        pair = (count_high_doppler_errors(study, name, snr)[:, -1] for name in TYPES.values())
        yield advantage.make_row("context", f"{snr:g} dB", Measurement.from_ratio(*pair))
