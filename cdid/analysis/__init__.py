"""State evolution, predicted error rates, and the Monte Carlo measurements that test them."""

from cdid.analysis.monte_carlo import Trace, bias_evolution, trace
from cdid.analysis.prediction import Prediction, predict
from cdid.analysis.state_evolution import Recursion, States, mmse, predicted_ber, state_evolution
from cdid.analysis.statistics import Interval, mean_interval, paired_ratio, share_interval, snr_at
from cdid.sweep.ber import frame_errors

__all__ = [
    "Interval",
    "Prediction",
    "Recursion",
    "States",
    "Trace",
    "bias_evolution",
    "frame_errors",
    "mean_interval",
    "mmse",
    "paired_ratio",
    "predict",
    "predicted_ber",
    "share_interval",
    "snr_at",
    "state_evolution",
    "trace",
]
