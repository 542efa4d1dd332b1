"""The fixed points of the two types: statements 7, 8, 9 and 16."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

import cdid
from cdid import analysis, book

from .rule import Criterion, Measurement, Rows
from .statement import ITERATIONS, register_statement
from .study import Study

_FIXED_POINT_COUNT = "the largest number of fixed points from 0 to 24 dB"


def find_fixed_points(
    study: Study, channel: cdid.Channel, snr_db: float, name: str
) -> pd.DataFrame:
    """Return the states at each fixed point, divided by the paper's matched filter bound."""
    noise_var = 10 ** (-snr_db / 10)
    points = analysis.Recursion(study.get_link(channel), channel, noise_var, name).fixed_points()
    return points[["frequency", "dd"]] * channel.power / noise_var


def count_fixed_points(study: Study, channels: Collection[cdid.Channel], name: str) -> Measurement:
    counts = [
        len(find_fixed_points(study, channel, snr, name))
        for channel in channels
        for snr in range(0, 25, 2)
    ]
    return Measurement.from_value(max(counts), len(channels))


def has_several_fixed_points(link: cdid.OTFS, channel: cdid.Channel) -> np.ndarray:
    """Test Type-II at 0, 1, ... 24 dB. The FDE's curve scales with N0, so it is computed once."""
    recursion = analysis.Recursion(link, channel, 1)
    grid, states = np.geomspace(1e-3, 1e3, 100), np.geomspace(1e-3, 1e2, 500)
    noise_vars = 10 ** (-np.arange(25)[:, None] / 10)
    priors = recursion.to_frequency(states)
    increases = noise_vars * np.interp(priors / noise_vars, grid, recursion.to_dd(grid)) > states
    return np.diff(increases).sum(axis=1) > 1


def list_snrs(study: Study) -> list[float]:
    """Statements 9 and 16 come from one argument, which sets no condition on the SNR."""
    return sorted({*range(0, 9, 2), study.parameters.low_snr_db, study.parameters.snr_db})


@register_statement(
    7, "Type-I has two fixed points, one with wrong decisions", "after (35)", "convergence"
)
def measure_type1_fixed_points(study: Study) -> Rows:
    """A fixed point is a property of the recursion, and a wrong decision one of the detector."""
    count = count_fixed_points(study, study.channels.values(), "type1")
    yield Criterion(_FIXED_POINT_COUNT, minimum=2).make_row("test", "fixed channels", count)

    link = study.otfs, study.chapter.rayleigh(study.high_doppler)
    noise_var = 10 ** (-study.parameters.fading_snr_db / 10)
    trace = analysis.trace(
        *link, noise_var, "type1", 10, study.channel_count, study.parameters.seed
    )
    has_errors = trace.bit_errors > 0
    is_overconfident = trace.believed < trace.squared_error / 100
    overconfidence = Criterion(
        "the fraction of frames with errors whose estimated variance is under 1% of their MSE", 0.8
    )
    for role, condition, index in [("test", "iteration 10", -1), ("control", "iteration 1", 0)]:
        flags = is_overconfident[has_errors[:, index], index]
        yield overconfidence.make_row(role, condition, Measurement.from_flags(flags))
    persistence = Criterion("the fraction of frames with errors at iteration 1 that keep some", 0.8)
    flags = has_errors[has_errors[:, 0], -1]
    yield persistence.make_row("test", "iteration 10", Measurement.from_flags(flags))


@register_statement(8, "Type-II has only one fixed point", "after (37)", "convergence")
def measure_type2_fixed_points(study: Study) -> Rows:
    uniqueness = Criterion(_FIXED_POINT_COUNT, maximum=1)
    count = count_fixed_points(study, study.channels.values(), "type2")
    yield uniqueness.make_row("test", "fixed channels", count)
    for k in study.parameters.max_doppler:
        count = count_fixed_points(study, study.draw_channels(k, study.parameters.trials), "type2")
        yield uniqueness.make_row("test", f"random, Doppler {k:g}", count)
    count = count_fixed_points(study, [book.PROAKIS_C], "type2")
    for role in ("control", "test"):  # a counterexample also shows that the count can exceed 1
        yield uniqueness.make_row(role, "Proakis C", count)

    rarity = Criterion("the fraction of channels with more than one", maximum=0.01)
    dense_link = replace(study.otfs, constellation="64qam")
    cases = [
        ("random", study.otfs, study.parameters.max_frames or 100),
        ("64-QAM", dense_link, max(study.channel_count // 10, 2)),
    ]
    for label, link, channel_count in cases:
        channels = study.draw_channels(study.low_doppler, channel_count)
        flags = [has_several_fixed_points(link, channel).any() for channel in channels]
        condition = f"{label}, Doppler {study.low_doppler:g}"
        yield rarity.make_row("context", condition, Measurement.from_flags(flags))


@register_statement(
    9,
    "Type-II converges to the matched filter bound",
    "Figure 4",
    "convergence",
    ITERATIONS,
    depth_parameter="trials",
)
def measure_distance_to_bound(study: Study) -> Rows:
    def measure(channel: cdid.Channel, energy: float) -> Measurement:
        return Measurement.from_mse(study.measure_mse("type2", channel)[:, -1], study.N0 / energy)

    distance = Criterion.from_tolerance("MSE over the bound")
    for snr in list_snrs(study):
        state = find_fixed_points(study, study.example, snr, "type2").dd.max()
        yield distance.make_row("test", f"predicted, {snr:g} dB", Measurement.from_value(state))
    for label, channel in study.channels.items():
        condition = f"simulated, {label}"
        yield distance.make_row("test", condition, measure(channel, channel.power))
        measurement = measure(channel, study.otfs.received_energy(channel))
        yield distance.make_row("context", f"{condition}, for the received energy", measurement)
    control = Measurement.from_mse(study.measure_lmmse_mse(), study.N0 / study.example.power)
    yield distance.make_row("control", "one-pass LMMSE", control)


@register_statement(
    16, "Type-II's prior variance converges below N₀/Σ|h|²", "after (37)", "convergence"
)
def measure_final_prior_variance(study: Study) -> Rows:
    limit = Criterion("the final state over the bound", maximum=1)
    for snr in list_snrs(study):
        state = find_fixed_points(study, study.example, snr, "type2").frequency.max()
        yield limit.make_row("test", f"{snr:g} dB", Measurement.from_value(state))
    first_state = Measurement.from_value(study.example.power / study.N0)
    condition = f"the first state, at {study.parameters.snr_db:g} dB"
    yield limit.make_row("control", condition, first_state)
