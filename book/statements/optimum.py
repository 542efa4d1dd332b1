"""CDID against the optimal detector for the same samples: statements 12, 15 and 20."""

from .rule import TOLERANCE, Criterion, Measurement, Rows
from .study import TYPES, Study

_DISTANCE = Criterion("BER over the optimum's, on the same frames", maximum=TOLERANCE)


def measure_optimum_ratio(
    study: Study, name: str, k_max: float, snr: float, loss_db: float = 0
) -> Measurement:
    """The optimum lies between `gibbs` and `map-bound`, so the interval covers both ratios."""
    depth = {"fraction": 1 / 8, "seconds": 12}
    upper, lower = (
        study.count_errors(chain, k_max, snr, iterations=5, **depth)[:, -1]
        for chain in ("gibbs", "map-bound")
    )
    errors = study.count_errors(name, k_max, snr - loss_db, frame_count=len(upper))[:, -1]
    ratios = Measurement.from_ratio(errors, upper), Measurement.from_ratio(errors, lower)
    return Measurement.from_ratio(errors, (upper + lower) / 2)._replace(
        low=min(ratio.low for ratio in ratios), high=max(ratio.high for ratio in ratios)
    )


def measure_low_snr_context(study: Study, k_max: float) -> Rows:
    snr = study.parameters.low_snr_db
    for kind, name in (TYPES | {"one-pass LMMSE": "lmmse"}).items():
        measurement = measure_optimum_ratio(study, name, k_max, snr)
        yield _DISTANCE.make_row("context", f"{kind}, {snr:g} dB", measurement)


def measure_static_optimum(study: Study) -> Rows:
    for snr in study.snrs:
        measurement = measure_optimum_ratio(study, "type1", 0, snr)
        yield _DISTANCE.make_row("test", f"Type-I, {snr:g} dB", measurement)
    control = measure_optimum_ratio(study, "type1", 0, study.snrs[0], loss_db=4)
    yield _DISTANCE.make_row("control", "Type-I with 4 dB less SNR", control)


COMPARISONS = {
    12: lambda study: measure_low_snr_context(study, study.low_doppler),
    15: lambda study: measure_low_snr_context(study, study.high_doppler),
    20: measure_static_optimum,
}
