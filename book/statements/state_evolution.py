"""State evolution and its bounds: statements 3 to 6, and 17."""

from itertools import product

import numpy as np

import cdid
from cdid import analysis, book

from .rule import MIN_MSE, Criterion, Measurement, Rows
from .statement import DELAYS, ITERATIONS, register_statement
from .study import TYPES, Study


def compare_with_prediction(study: Study, name: str) -> Rows:
    """Compare the MSE of detector `name` with its state evolution."""
    iterations = study.parameters.iterations

    def predict(channel: cdid.Channel) -> np.ndarray:
        return cdid.state_evolution(study.otfs, channel, study.N0, name, iterations).dd

    states, mse = predict(study.example), study.measure_mse(name, study.example)
    agreement = Criterion.from_tolerance("MSE over the predicted state")
    for iteration in sorted({1, 2, iterations}):
        measured, state = mse[:, iteration - 1], states[iteration - 1]
        if max(measured.mean(), state) > MIN_MSE:
            measurement = Measurement.from_mse(measured, state)
            yield agreement.make_row("test", f"iteration {iteration}", measurement)
    control = Measurement.from_mse(study.measure_lmmse_mse(), states[-1])
    yield agreement.make_row("control", "one-pass LMMSE", control)
    if name == "type2":  # at low Doppler, Type-I's errors are too rare to measure its MSE
        for channel in study.other_channels:
            measurement = Measurement.from_mse(
                study.measure_mse(name, channel)[:, -1], predict(channel)[-1]
            )
            yield agreement.make_row("test", "low Doppler, last iteration", measurement)


@register_statement(
    3,
    "Proposition 1 predicts Type-I's MSE",
    "(28)–(29)",
    "state_evolution",
    ITERATIONS,
    depth_parameter="trials",
)
def measure_proposition_1(study: Study) -> Rows:
    return compare_with_prediction(study, "type1")


@register_statement(
    4,
    "Proposition 2 predicts Type-II's MSE",
    "(30)–(31)",
    "state_evolution",
    ITERATIONS,
    depth_parameter="trials",
)
def measure_proposition_2(study: Study) -> Rows:
    return compare_with_prediction(study, "type2")


def draw_delay_layouts(study: Study, count: int) -> dict[tuple[str, str], list[cdid.Channel]]:
    """Draw `count` channels, and give each four sets of delays. Keys are (role, condition)."""
    grid, paths = np.arange(int(study.parameters.max_delay) + 1), study.parameters.paths
    layouts = {
        ("test", "distinct integer delays"): lambda drawn: grid[:paths],
        ("test", "fractional delays, one sample apart"): lambda drawn: (
            grid[:-1][:paths] + drawn[0] % 1
        ),
        ("control", "all paths on one delay"): np.zeros_like,
        ("context", "random delays, however close"): np.copy,
    }
    channels = {case: [] for case in layouts}
    for channel, case in product(study.draw_channels(study.low_doppler, count), layouts):
        delays = layouts[case](channel.delays)
        kept = slice(len(delays))
        channels[case].append(cdid.Channel(channel.gains[kept], delays, channel.dopplers[kept]))
    return channels


@register_statement(
    5, "With distinct delays, the energy is Σ|h|²", "before (32)", "system_model", DELAYS
)
def measure_received_energy(study: Study) -> Rows:
    """Test each channel: an average over the gains would pass with every path on one delay."""

    def measure(link: cdid.OTFS, channels: list[cdid.Channel]) -> Measurement:
        ratios = np.array([link.received_energy(channel) / channel.power for channel in channels])
        return Measurement.from_flags(abs(ratios - 1) <= 0.1)

    energy = Criterion("the fraction of channels whose received energy is within 10% of it", 0.8)
    for (role, condition), channels in draw_delay_layouts(study, study.channel_count // 4).items():
        yield energy.make_row(role, condition, measure(study.otfs, channels))
        if "fractional" in condition:
            measurement = measure(study.sinc_link, channels)
            yield energy.make_row("context", "the same, with a sinc pulse", measurement)


@register_statement(6, "Corollary 1 bounds the error state", "(32)–(33)", "state_evolution", DELAYS)
def measure_corollary(study: Study) -> Rows:
    def compute_margin(channel: cdid.Channel) -> float:
        snr = channel.power / study.N0
        type1, type2 = (
            cdid.state_evolution(study.otfs, channel, study.N0, name, 5) for name in TYPES.values()
        )
        return min(*type1.dd * (snr + 1 / type1.frequency), *type2.dd * snr)

    bound = Criterion("the smallest state over its bound, in five iterations of each type", 0.999)
    for case, channels in draw_delay_layouts(study, max(study.channel_count // 20, 2)).items():
        margin = min(map(compute_margin, channels))
        yield bound.make_row(*case, Measurement.from_value(margin, len(channels)))
    for label, channel in study.channels.items():  # the paper's have two paths at one delay
        measurement = Measurement.from_value(compute_margin(channel))
        yield bound.make_row("context", f"the fixed channel, {label}", measurement)


@register_statement(
    17,
    "Corollary 1 lies close to the MSE",
    "Figure 4",
    "state_evolution",
    ITERATIONS,
    depth_parameter="trials",
)
def measure_bound_tightness(study: Study) -> Rows:
    example = study.example

    def compute_bound(name: str, index: int, channel: cdid.Channel) -> float:
        prior_mse = np.inf
        if name == "type1":
            prior_mse = study.trace_detector(name, channel).prior_error[:, index].mean() + 1e-10
        return 1 / (channel.power / study.N0 + 1 / prior_mse)

    def measure(name: str, index: int, channel: cdid.Channel) -> Measurement:
        mse = study.measure_mse(name, channel)[:, index]
        return Measurement.from_mse(mse, compute_bound(name, index, channel))

    tightness = Criterion.from_tolerance("MSE over the bound, given the prior's MSE")
    for kind, name in TYPES.items():
        yield tightness.make_row("test", f"{kind}, first iteration", measure(name, 0, example))
        if study.measure_mse(name, example)[:, -1].mean() > MIN_MSE:
            yield tightness.make_row("test", f"{kind}, last iteration", measure(name, -1, example))
    yield tightness.make_row("control", "Proakis C", measure("type2-averaged", -1, book.PROAKIS_C))

    # The paper gives no formula for the bound in frequency. We take the MSE that the symbol
    # detector would pass back if its input lay on the bound.
    tightness = Criterion.from_tolerance("the frequency-domain MSE over what the bound would give")
    for (kind, name), index in product(TYPES.items(), sorted({0, study.parameters.iterations - 2})):
        trace = study.trace_detector(name, example)
        if trace.bit_errors[:, index].any():  # rare errors dominate this MSE
            recursion = analysis.Recursion(study.otfs, example, study.N0, name)
            bound = recursion.to_frequency(compute_bound(name, index, example)).item()
            measurement = Measurement.from_mse(trace.prior_error[:, index + 1], bound)
            yield tightness.make_row("test", f"{kind}, iteration {index + 2}", measurement)
