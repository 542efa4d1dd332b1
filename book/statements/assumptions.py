"""What the analysis assumes of the symbol detector's input: statements 1, 2, 18 and 19."""

from dataclasses import replace
from itertools import product

import numpy as np

import cdid
from cdid import analysis

from .rule import MIN_MSE, TOLERANCE, Criterion, Measurement, Rows
from .statement import ITERATIONS, register_statement
from .study import PAPER_SIZE, TYPES, Study
from .variants import detect_with_full_covariance

_BIAS_FRAMES = 8
_MAX_SPREAD = 0.1


def compute_variances(otfs: cdid.OTFS, channel: cdid.Channel, domain: str, N0: float) -> np.ndarray:
    """Return the diagonal of the first iteration's posterior covariance (12) in `domain`."""
    H = otfs.channel_matrix(channel, domain)
    return np.linalg.inv(H.conj().T @ H / N0 + np.eye(otfs.size)).diagonal().real


def transform_variances(otfs: cdid.OTFS, bin_variances: np.ndarray) -> np.ndarray:
    """Return the diagonal of (14) for a diagonal covariance, with one entry a Doppler index.

    A symbol with Doppler index k is spread evenly over the M bins that equal k modulo N.
    """
    return bin_variances.reshape(otfs.M, otfs.N).mean(axis=0)


@register_statement(1, "Every symbol has about the mean variance", "(15)", "detectors")
def measure_variance_spread(study: Study) -> Rows:
    """The paper keeps only the diagonal of (12), so the tests do too."""
    otfs = study.otfs

    def compute_spread(channel: cdid.Channel, domain: str) -> float:
        variances = compute_variances(otfs, channel, domain, study.N0)
        return variances.std() / variances.mean()

    def compute_symbol_spread(channel: cdid.Channel) -> float:
        variances = transform_variances(
            otfs, compute_variances(otfs, channel, "frequency", study.N0)
        )
        return variances.std() / variances.mean()

    spread = Criterion("the variances' standard deviation over their mean", maximum=_MAX_SPREAD)
    two_paths = cdid.Channel([0.7, 0.7], [0, 0], [-otfs.N / 4, otfs.N / 4])
    for label, channel in (study.channels | {"two paths N/2 apart": two_paths}).items():
        yield spread.make_row("test", label, Measurement.from_value(compute_symbol_spread(channel)))
        full = Measurement.from_value(compute_spread(channel, "dd"))
        yield spread.make_row("context", f"{label}, with the full covariance", full)
    by_bin = Measurement.from_value(compute_spread(study.example, "frequency"))
    yield spread.make_row("control", "the frequency bins' variances", by_bin)

    fraction = Criterion("the fraction of channels that meet that limit", minimum=0.8)
    count = min(study.channel_count // 2, int(60 * min(PAPER_SIZE / otfs.size, 1) ** 3))
    channels = study.draw_channels(study.high_doppler, max(count, 2))
    flags = [compute_symbol_spread(channel) <= _MAX_SPREAD for channel in channels]
    condition = f"random, Doppler {study.high_doppler:g}"
    yield fraction.make_row("test", condition, Measurement.from_flags(flags))


@register_statement(
    2,
    "The bias of both types is negligible",
    "Figure 3",
    "bias",
    ITERATIONS,
    depth_parameter="trials",
)
def measure_bias(study: Study) -> Rows:
    parameters = study.parameters

    def measure(name: str, channel: cdid.Channel, noise_var: float) -> list[Measurement | None]:
        case = study.otfs, channel, noise_var, study.chapter.detector(name), parameters.iterations
        table = analysis.bias_evolution(*case, _BIAS_FRAMES, parameters.trials, parameters.seed)
        intervals = table[["squared_bias", "bias_low", "bias_high"]].to_numpy()
        return [
            Measurement(*interval / mse, _BIAS_FRAMES * parameters.trials)
            if mse > MIN_MSE
            else None
            for interval, mse in zip(intervals, table.squared_error, strict=True)
        ]

    bias = Criterion("squared bias over MSE", maximum=0.1)
    for (kind, name), (label, channel) in product(TYPES.items(), study.channels.items()):
        first, *_, last = measure(name, channel, study.N0)
        for iteration, measurement in [("first", first), ("last", last)]:
            if measurement:
                yield bias.make_row("test", f"{kind}, {label}, {iteration} iteration", measurement)
    flat = cdid.Channel([1], [0], [0])
    yield bias.make_row("control", "the estimate y/2", measure("type1", flat, 1)[0])


def measure_kurtosis(errors: np.ndarray) -> Measurement:
    """Measure the fourth moment of `errors` (frames, MN) over that of a complex Gaussian."""
    gaussian_moment = 2 * np.mean(abs(errors) ** 2) ** 2
    return Measurement.from_samples(np.mean(abs(errors) ** 4, axis=1) / gaussian_moment)


def measure_correlation(errors: np.ndarray, reference: float) -> Measurement:
    """Measure MN tr(C²)/tr(C)² over `reference`, for the covariance C of `errors` (frames, MN).

    It is 1 for white noise, and larger for any other. For the errors a and b of two independent
    frames, the mean of |a^H b|² is tr(C²), so C itself is never estimated.
    """
    frame_count, size = errors.shape
    products = abs(errors.conj() @ errors.T)[np.triu_indices(frame_count, 1)] ** 2
    samples = products / (size * np.mean(abs(errors) ** 2) ** 2) / reference
    return Measurement.from_samples(samples)._replace(frames=frame_count)


def compute_matched_filter_correlation(otfs: cdid.OTFS, channel: cdid.Channel) -> float:
    """Return MN tr(C²)/tr(C)² for the matched filter's noise, whose covariance is N0 G^H G."""
    G = otfs.channel_matrix(channel)
    C = G.conj().T @ G
    return otfs.size * np.sum(abs(C) ** 2) / np.trace(C).real ** 2


@register_statement(
    18,
    "The effective noise is roughly white and Gaussian",
    "Section IV",
    "bias",
    ITERATIONS,
    depth_parameter="trials",
)
def measure_effective_noise(study: Study) -> Rows:
    """Multipath correlates even the matched filter's noise, so that is the reference for white."""
    otfs, channel, parameters = study.otfs, study.example, study.parameters
    rng = np.random.default_rng(parameters.seed)
    sent = np.array([otfs.random_symbols(rng) for _ in range(4 * parameters.trials)])
    y = np.array([otfs.transmit(x, channel, study.N0, rng) for x in sent])
    cases = {}
    for kind, name in TYPES.items():
        detector = study.chapter.detector(name)
        result = cdid.detect(y, otfs, channel, study.N0, detector, parameters.iterations)
        cases["test", f"{kind}, first iteration"] = result.estimates[:, 0] - sent
        cases["test", f"{kind}, last iteration"] = result.estimates[:, -1] - sent
    cases["control", "a constant error"] = np.ones(sent.shape)

    gaussian = Criterion.from_tolerance("the fourth moment over a Gaussian's")
    for case, errors in cases.items():
        yield gaussian.make_row(*case, measure_kurtosis(errors))
    white = Criterion("the error's correlation over the matched filter's", maximum=TOLERANCE)
    reference = compute_matched_filter_correlation(otfs, channel)
    for case, errors in cases.items():
        yield white.make_row(*case, measure_correlation(errors, reference))


@register_statement(
    19, "Diagonal covariances lose little in Type-I", "after (12)", "detectors", ITERATIONS
)
def measure_diagonal_loss(study: Study) -> Rows:
    otfs, high_snr = study.otfs, study.parameters.fading_snr_db
    dopplers = sorted({study.low_doppler, study.high_doppler})

    def measure(name: str, k: float, snr: float, link: cdid.OTFS, **depth: float) -> Measurement:
        full = study.count_errors(detect_with_full_covariance, k, snr, link=link, **depth)
        diagonal = study.count_errors(name, k, snr, link=link, frame_count=len(full))
        return Measurement.from_ratio(diagonal[:, -1], full[:, -1])

    loss = Criterion("BER over that with full covariances", maximum=TOLERANCE)
    for snr, k in product(study.snrs, dopplers):
        measurement = measure("type1", k, snr, otfs, seconds=10)
        yield loss.make_row("test", f"Doppler {k:g}, {snr:g} dB", measurement)
    control = measure("ofdm-one-tap", study.high_doppler, high_snr, otfs, seconds=10)
    yield loss.make_row("control", "one-tap OFDM, which ignores more", control)

    # The paper requires a large frame, so other sizes show the trend.
    if otfs.cp_length < otfs.M // 4:
        small = replace(otfs, M=otfs.M // 4)
        for k in dopplers:
            measurement = measure("type1", k, high_snr, small, seconds=1)
            yield loss.make_row("context", f"Doppler {k:g}, MN = {small.size}", measurement)
    if otfs.size <= PAPER_SIZE:
        large = replace(otfs, M=2 * otfs.M)
        for k in dopplers:
            measurement = measure("type1", k, high_snr, large, fraction=1 / 4, seconds=1)
            yield loss.make_row("context", f"Doppler {k:g}, MN = {large.size}", measurement)
