"""`detect`, which runs any detector on a user's received frames, and its result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cdid._validation import Array, check_memory_limit, validate_type, warn
from cdid.detectors.base import LinkConfig, Output, require_finite, validate_noise_var
from cdid.detectors.channel_estimation import ChannelEstimate, get_taps, make_estimated_link
from cdid.detectors.lmmse.banded import choose_batch_size
from cdid.detectors.received import Received, ReceiverState, scale_for_csi_error
from cdid.detectors.registry import Iterations, OneDetector, assign_iterations, resolve_detectors
from cdid.link import otfs as otfs_link
from cdid.link.channel import Channel, stack_channels
from cdid.link.fading import FixedChannel
from cdid.link.otfs import OTFS, get_data_bit_index

_WARNING_POWER_RATIO = 1.5
_MAX_POWER_RATIO = 6  # 16-QAM at +-1 and +-3 has 10 times the unit energy


@dataclass(frozen=True, eq=False)
class Detection:
    """The result of `detect`. For a batch, every array has a first axis for the frames."""

    _link: LinkConfig
    _outputs: list[list[Output]] = field(repr=False)  # by batch, then by iteration
    _is_batch: bool

    def _stack(self, get_values: Callable[[Output], Array]) -> Array:
        batches = [np.array([get_values(output) for output in batch]) for batch in self._outputs]
        stacked = np.concatenate([batch.swapaxes(0, 1) for batch in batches])
        return stacked if self._is_batch else stacked[0]

    @cached_property
    def estimates(self) -> Array:
        """The soft estimates x-bar, shape (iterations, MN). For "spa", the posterior means."""
        return self._stack(lambda output: output.mean)

    @cached_property
    def variances(self) -> Array:
        """The detector's estimated variance of `estimates`, averaged, shape (iterations,).

        For a detector that gives none, it is their mean squared distance to the decisions, which
        is less than the MSE when many decisions are wrong.
        """
        return self._stack(lambda output: output.variance.mean(axis=1))

    @cached_property
    def symbols(self) -> Array:
        """The decided points, shape (iterations, MN). Known cells hold their values."""
        otfs, known = self._link.otfs, self._link.known
        symbols = otfs.get_constellation().decide(self._stack(lambda output: output.decided))
        return symbols if known is None else np.where(np.isnan(known), symbols, known)

    @cached_property
    def bits(self) -> Array:
        """The decided bits of the data cells, shape (iterations, bits)."""
        bits = self._link.otfs.get_constellation().decide_bits(self.symbols)
        return bits[..., get_data_bit_index(self._link.otfs, self._link.known)]

    @cached_property
    def llr(self) -> Array:
        """ln P(0)/P(1) for each of those bits, from the detector's own variances or probabilities.

        An LLR of magnitude L is calibrated if a fraction 1/(1 + exp(L)) of such bits is wrong.
        Type-II's are, with variances by row or by frame: after iterating, up to L = 3. Larger ones
        are overconfident, since errors come in bursts, but clipping them loses more than it gains.
        Type-I's are overconfident from its second iteration on, because of error propagation.
        """
        constellation = self._link.otfs.get_constellation()
        llr = self._stack(lambda output: output.compute_llr(constellation))
        return llr[..., get_data_bit_index(self._link.otfs, self._link.known)]

    @cached_property
    def message(self) -> Array:
        """With a code, the message bits that it decodes from `llr`, shape (iterations, k)."""
        if (code := self._link.code) is None:
            raise AttributeError("message needs detect(code=...); without a code, use bits")
        decoded = code.decode(self.llr.reshape(-1, code.n))
        return decoded.reshape(*self.llr.shape[:-1], code.k).astype(int)


def _make_links(
    otfs: OTFS, channel: Any, frame_count: int, known: ArrayLike | None, code: Any
) -> list[LinkConfig]:
    """Validate the arguments of `detect`. Return each frame's link, or an estimate's one link.

    They differ only in their channels, which matter to `Detector.require` alone.
    """
    cells = otfs_link.validate_known_cells(otfs, known)
    if not isinstance(channel, ChannelEstimate):
        code = otfs_link.validate_code(otfs, cells, code)
        channels = otfs_link.validate_channels(otfs, channel, frame_count)
        return [LinkConfig(otfs, FixedChannel(each), cells, code) for each in channels]
    if (channel.otfs, len(channel.error_power)) != (otfs, frame_count):
        raise ValueError(
            f"channel is an estimate for {len(channel.error_power)} frame(s) of "
            f"{channel.otfs!r:.200}, but y holds {frame_count} of {otfs!r:.200}"
        )
    if cells is not None and not np.array_equal(cells, channel.known, equal_nan=True):
        raise ValueError("known differs from the cells that the channel was estimated with")
    return [make_estimated_link(otfs, otfs.cp_length, channel.known, code)]


def _make_received(
    y: Array, link: LinkConfig, channel: Any, noise_var: float, rows: slice, waveform_name: str
) -> Received:
    """Return the frames ``y[rows]`` with their channels."""
    waveform = link.otfs.get_waveform(waveform_name)
    r = waveform.transform.to_time(y[rows])
    if isinstance(channel, ChannelEstimate):
        taps = get_taps(channel).select_frames(rows)
        state = ReceiverState(link.otfs, waveform, taps, None, link.known, link.code)
        return scale_for_csi_error(state, r, noise_var, channel.error_power[rows])
    channels = [channel] * len(r) if isinstance(channel, Channel) else channel[rows]
    taps = waveform.compute_taps(stack_channels(channels))
    paths = [(each.gains, each.delays, each.dopplers) for each in channels]
    state = ReceiverState(link.otfs, waveform, taps, paths, link.known, link.code)
    return Received(state, r, noise_var)


def _check_power(frames: Received) -> None:
    """Compare the received power with that of unit-energy symbols on these channels.

    A moderate mismatch may be intended, as in a study of channel errors. A large one is a scaling
    error. The expected power is a range, so that an overestimated `noise_var` is no mismatch.
    """
    known_energy = 0 if frames.known is None else np.nansum(np.abs(frames.known) ** 2)
    signal = float((frames.data_mask.sum() + known_energy) * frames.energy.sum())
    measured = float(np.vdot(frames.r, frames.r).real)
    expected = min(max(measured, signal), signal + frames.noise_var * frames.r.size)
    ratio = max(measured / max(expected, 1e-300), 1e-300)
    chance_margin = np.exp(4 / np.sqrt(frames.otfs.size))  # four standard deviations of the power
    mismatch = max(ratio, 1 / ratio) / chance_margin
    if mismatch < _WARNING_POWER_RATIO:
        return
    message = (
        f"y has {ratio:.3g} times the power that the channel, noise_var and symbols of unit energy "
        "imply. Symbols must be scaled as otfs.points are (in MATLAB, qammod with "
        "UnitAveragePower), every DFT must be unitary, and the gains must include any path loss."
    )
    if mismatch > _MAX_POWER_RATIO:
        raise ValueError(message)
    warn(message)


def detect(
    y: ArrayLike,
    otfs: OTFS,
    channel: Channel | Sequence[Channel] | ChannelEstimate,
    noise_var: float,
    detector: OneDetector | Mapping[str, OneDetector] = "type2-row",
    iterations: Iterations = None,
    *,
    known: ArrayLike | None = None,
    code: Any = None,
) -> Any:
    """Detect the symbols of one received frame, or of a batch.

    The power of the first frames must match their channels and symbols of unit energy. A mismatch
    beyond a factor of 6 is refused as a scaling error, and one beyond 1.5 gives a warning. Both
    limits have a margin for chance, which is a factor of 1.2 at MN = 512 and 2 at MN = 32.

    Parameters
    ----------
    y : array_like, shape (MN,), (MN, 1) or (frames, MN)
        The received DD vector of (6). For the OFDM detectors, the received subcarriers. Flatten
        an M x N grid, delay by Doppler, with ``grid.ravel(order="F")``.
    otfs : OTFS
    channel : Channel, a list with one for each frame, or ChannelEstimate
        The channel as the receiver knows it. An estimate brings its own `known`.
    noise_var : float
        N0, the complex noise variance per sample.
    detector : str, callable, or a dict of them by label
        The default, "type2-row", is damped Type-II with a variance for each delay row. The paper's
        detectors are "type1" and "type2". Baselines include "lmmse", "spa", "mp" and "mrc".
        :doc:`/book/reference/detector-names` lists all names. A callable takes a `Received`.
    iterations : int, or a dict of them by label, optional
        By default each detector runs its own count: 5, or more for "mp" and "mrc". A generator that
        ends within 100 iterations on the first frame runs to its end. A detector that stops sooner
        repeats its last result in the remaining rows.
    known : array_like, shape (MN,), optional
        A cell's value where the receiver knows it, and NaN where it carries data.
    code : optional
        As in `ber_sweep`. The result's `bits` are then the coded bits, and `message` is decoded.

    Returns
    -------
    Detection
        Or, if `detector` is a dict, a dict of results with the same labels.

    Examples
    --------
    >>> otfs = OTFS()
    >>> channel = Channel([0.5] * 4, delays=[0, 1, 3, 1], dopplers=[0.95, 4.9, 2.2, -1.5])
    >>> bits = np.random.default_rng(0).integers(2, size=otfs.bits_per_frame)
    >>> y = otfs.transmit(otfs.modulate(bits), channel, noise_var=0.03, rng=1)
    >>> result = detect(y, otfs, channel, 0.03)
    >>> np.array_equal(result.bits[-1], bits)
    True
    """
    y = otfs_link.validate_frames(validate_type("otfs", otfs, OTFS), "y", y)
    y_rows = y.reshape(-1, otfs.size)
    links = _make_links(otfs, channel, len(y_rows), known, code)
    noise_var = validate_noise_var(noise_var)
    detectors = resolve_detectors(detector if isinstance(detector, Mapping) else [detector])
    for candidate, link in product(detectors.values(), links):
        candidate.require(link)

    batch_size = choose_batch_size(otfs, otfs.cp_length)

    @lru_cache(1)  # the first batch is needed more than once
    def get_batch(start: int, waveform: str) -> Received:
        rows = slice(start, start + batch_size)
        return _make_received(y_rows, links[0], channel, noise_var, rows, waveform)

    _check_power(get_batch(0, next(iter(detectors.values())).waveform))
    pairs = assign_iterations(detectors, iterations, otfs, lambda: get_batch(0, "otfs")[:1])

    results = {}
    for selected, count in pairs:
        selected.check_iteration_count(otfs, count)
        description = f"{count:,} iterations on {y.size:,} symbols"
        check_memory_limit(description, 3 * count * y.size, "Use fewer iterations or frames.")
        outputs = []
        with np.errstate(all="ignore"):  # require_finite reports an overflow
            for start in range(0, len(y_rows), batch_size):
                frames = get_batch(start, selected.waveform)
                outputs += selected.run_batches(frames, count, lambda output, rows: output)
        result = Detection(links[0], outputs, y.ndim == 2)
        require_finite(result.estimates, noise_var)
        results[selected.name] = result
    return results if isinstance(detector, Mapping) else result
