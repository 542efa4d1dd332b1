"""A receiver's view of a batch of frames, which is the only input of a detector."""

from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cdid import _validation
from cdid._validation import Array, to_array, validate_choice, validate_type
from cdid.detectors.lmmse.banded import BandedEstimator
from cdid.detectors.lmmse.conjugate_gradient import ConjugateGradientEstimator
from cdid.detectors.lmmse.frequency import DenseEstimator, DopplerBandEstimator
from cdid.detectors.messages import MIN_VARIANCE, Message, average_groups, expand_groups
from cdid.link.channel import Channel
from cdid.link.coding import ValidatedCode
from cdid.link.otfs import OTFS, get_data_bit_index, require_dense
from cdid.link.taps import Band, Taps
from cdid.link.waveform import Waveform

_DENSE_BATCH_BYTES = 2**25
CAN_SPLIT_BATCH = ContextVar("can_split_batch", default=False)  # true where BatchTooLarge is caught


class BatchTooLarge(BaseException):
    """A request to restart on smaller batches, which must pass a detector's `except Exception`."""


def get_dense_batch_size(otfs: OTFS) -> int:
    return max(_DENSE_BATCH_BYTES // (16 * otfs.size**2), 1)


def _set_read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class ReceiverState:
    """The frame format and the channels of a batch. Each estimator is built once, for all SNRs."""

    otfs: OTFS
    waveform: Waveform
    taps: Taps
    paths: Sequence[Sequence[Array]] | None  # for each frame; an estimated channel has none
    known: Array | None = None
    code: ValidatedCode | None = None

    @cached_property
    def banded_estimator(self) -> BandedEstimator:
        return BandedEstimator(self.taps)

    @cached_property
    def dense_estimator(self) -> DenseEstimator:
        return DenseEstimator(self.taps)

    @cached_property
    def doppler_band_estimator(self) -> DopplerBandEstimator:
        return DopplerBandEstimator(self.taps)

    @cached_property
    def cg_estimator(self) -> ConjugateGradientEstimator:
        return ConjugateGradientEstimator(self.taps)


@dataclass(frozen=True, eq=False, repr=False)
class Received:
    """A batch of received frames with their channels. It never holds what was sent.

    `detect` and `ber_sweep` pass one to the detector. Its arrays are read-only, and
    ``len(frames)`` is the number of frames.

    Attributes
    ----------
    r : ndarray, shape (frames, MN)
        The received time samples, without the prefix.
    noise_var : float
        N0, the complex noise variance per sample.

    Examples
    --------
    >>> def matched_filter(frames):
    ...     return frames.to_dd(frames.adjoint(frames.r)) / frames.energy[:, None]
    >>> from cdid import detect
    >>> otfs, channel = OTFS(), Channel([0.5j], delays=[2], dopplers=[1.5])
    >>> x = otfs.random_symbols(rng=0)
    >>> result = detect(otfs.transmit(x, channel, 0), otfs, channel, 0.01, matched_filter)
    >>> np.allclose(result.estimates[-1], x)
    True
    """

    state: ReceiverState
    r: Array
    noise_var: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "r", _set_read_only(self.r.copy()))

    def __len__(self) -> int:
        return len(self.r)

    def __getitem__(self, rows: slice) -> Received:
        """Select frames. A selection of all frames shares their estimators."""
        state = self.state
        if validate_type("the index", rows, slice).indices(len(self)) != (0, len(self), 1):
            paths = None if state.paths is None else state.paths[rows]
            state = replace(state, taps=state.taps.select_frames(rows), paths=paths)
        return Received(state, self.r[rows], self.noise_var)

    @property
    def otfs(self) -> OTFS:
        """The frame format."""
        return self.state.otfs

    @cached_property
    def known(self) -> Array | None:
        """Each cell's known value or NaN, shape (MN,). It is None if all cells carry data."""
        return None if self.state.known is None else _set_read_only(self.state.known.copy())

    @cached_property
    def data_mask(self) -> Array:
        return np.ones(self.otfs.size, bool) if self.known is None else np.isnan(self.known)

    @cached_property
    def y(self) -> Array:
        """The received DD vectors, shape (frames, MN)."""
        return _set_read_only(self.to_dd(self.r))

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        """One `Channel` for each frame. A channel that was estimated from pilots has none."""
        if self.state.paths is None:
            raise ValueError("an estimated channel has no paths, only taps and a matrix")
        return tuple(Channel(*paths) for paths in self.state.paths)

    @cached_property
    def taps(self) -> Band:
        """G's diagonals, where ``taps.values[frame, d, m]`` is G[m, m - taps.first - d].

        The column is taken modulo MN. With a prefix on each block, the entries that wrap round a
        block lie M diagonals from the others, so this band is wide: prefer `apply` and `adjoint`.
        """
        values, first = self.state.taps.to_band()
        return Band(_set_read_only(values.copy()), first)

    @cached_property
    def energy(self) -> Array:
        """The received energy per transmitted symbol, shape (frames,)."""
        return _set_read_only(self.state.taps.compute_energy())

    @property
    def prior(self) -> Message:
        """The initial `Message` on the time samples. Data cells have mean 0 and variance 1."""
        if self.known is None:
            return Message(np.zeros(self.r.shape, complex), np.ones((len(self), 1)))
        mean = self.state.waveform.transform.to_time(np.nan_to_num(self.known)[None])
        variance = np.full((len(self), 1), self.data_mask.mean())
        return Message(np.tile(mean, (len(self), 1)), variance)

    @property
    def unexplained(self) -> Array:
        """`r` minus the channel's response to the known cells, shape (frames, MN)."""
        return self.r if self.known is None else self.r - self.apply(self.prior.mean)

    def matrix(self, domain: str = "time") -> Array:
        """Return the dense channels (frames, MN, MN), in the domain "time", "frequency" or "dd".

        MN may be up to 4,096. A detector that asks for them is restarted on batches whose matrices
        fit in 32 MB, or on single frames.
        """
        self._check_dense_size("Received.matrix")
        return _set_read_only(self.state.waveform.compute_matrices(self.state.taps, domain))

    def apply(self, s: ArrayLike) -> Array:
        """Return G s, for time samples of shape (frames, MN)."""
        return self.state.taps.apply(self._validate_vectors("s", s))

    def adjoint(self, r: ArrayLike) -> Array:
        """Return G^H r, for time samples of shape (frames, MN)."""
        return self.state.taps.adjoint(self._validate_vectors("r", r))

    def to_dd(self, r: ArrayLike) -> Array:
        """Apply the Zak transform (6), or the `to_dd` of a subclass of OTFS, to each frame."""
        return self.state.waveform.transform.to_dd(self._validate_vectors("r", r))

    def to_time(self, x: ArrayLike) -> Array:
        """Apply (1), the inverse of `to_dd`, to each frame."""
        return self.state.waveform.transform.to_time(self._validate_vectors("x", x))

    def estimate(
        self, prior: Message, extrinsic: bool = False, domain: str = "time", method: str = "exact"
    ) -> Message:
        """Apply the LMMSE estimator (10)-(12): the posterior of what was sent, given `r`.

        For a prior of mean m and variance v, and C = (G^H G / N0 + I / v)^-1, the posterior has
        the mean m + C G^H (r - G m) / N0, and its variances are the diagonal of C.

        Parameters
        ----------
        prior : Message
        extrinsic : bool
            Return the extrinsic message (22)-(23). It is formed without a subtraction, so it stays
            accurate when the prior variance is small.
        domain : {"time", "frequency"}
            The domain of both messages. In time, the result's variances are averaged over the same
            groups as the prior's. In frequency there is always one for each bin.
        method : {"exact", "cg"}
            "exact" works in time on the band from the first tap to the last, and in frequency on
            a dense matrix. "cg" uses conjugate gradients on the non-zero taps alone, which adds
            about 0.01% to the MSE or less. Its variances are good to a few percent. In time there
            is only one, from seeded probes. In frequency they come from a band of H.
        """
        state, prior = self.state, self._validate_message("prior", prior)
        is_exact = validate_choice("method", method, ("exact", "cg")) == "exact"
        if validate_choice("domain", domain, ("time", "frequency")) == "frequency":
            if is_exact:
                self._check_dense_size("an exact estimate in the frequency domain")
            prior = Message(prior.mean, expand_groups(prior.variance, self.otfs.size))
            per_bin = state.dense_estimator if is_exact else state.doppler_band_estimator
            update = per_bin.estimate(self.r, self.noise_var, prior)
        elif is_exact or prior.variance.shape[1] == 1:
            estimator = state.banded_estimator if is_exact else state.cg_estimator
            update = estimator.estimate(self._matched_output, self.noise_var, prior)
        else:
            raise ValueError("method='cg' in time needs prior.variance of shape (frames, 1)")
        return update.to_extrinsic() if extrinsic else update.to_posterior()

    def posterior(self, message: Message, by_symbol: bool = False, decode: bool = False) -> Message:
        """Apply the symbol detector (16)-(18): each DD symbol's mean, given its noisy estimate.

        The likelihood of a point x is exp(-abs(mean - x)**2 / variance). With `decode`, the bits'
        priors are the extrinsic LLRs from the code's `refine`. A known cell gets its value. The
        variance is the frame's mean (21), or with `by_symbol` each symbol's own, and is at least
        1e-10.
        """
        constellation = self.otfs.get_constellation()
        mean, variance = self._validate_message("message", message)
        if decode:
            llr = self._compute_decoder_llr(constellation.compute_llr(mean, variance))
            mean, axis_variance = constellation.compute_posterior_with_prior(mean, variance, llr)
        else:
            mean, axis_variance = constellation.compute_posterior(mean, variance)
        if self.known is not None:
            np.copyto(mean, self.known, where=~self.data_mask)
            axis_variance *= self.data_mask.repeat(constellation.axes)
        if by_symbol:
            variance = axis_variance.reshape(*mean.shape, -1) @ np.ones(constellation.axes)
        else:
            variance = axis_variance.sum(axis=1, keepdims=True) / self.otfs.size
        return Message(mean, np.maximum(variance, MIN_VARIANCE))

    def _compute_decoder_llr(self, channel_llr: Array) -> Array:
        code = self.state.code
        if code is None or not code.can_refine:
            raise ValueError("decode=True needs code=, with a method refine(llr)")
        data_bits = get_data_bit_index(self.otfs, self.known)
        extrinsic_llr = np.zeros_like(channel_llr)
        extrinsic_llr[:, data_bits] = code.compute_extrinsic_llr(channel_llr[:, data_bits])
        return extrinsic_llr

    @cached_property
    def _matched_output(self) -> Array:
        return self.adjoint(self.r)

    def _validate_vectors(self, name: str, value: ArrayLike) -> Array:
        # The kernels do not check bounds, and would be compiled again for a read-only array.
        vectors = np.ascontiguousarray(value, complex)
        if vectors.shape != self.r.shape:
            raise ValueError(
                f"{name} must have shape (frames, MN) = {self.r.shape}, got {vectors.shape}"
            )
        return vectors if vectors.flags.writeable else vectors.copy()

    def _validate_message(self, name: str, message: Message) -> Message:
        mean = self._validate_vectors(f"{name}.mean", validate_type(name, message, Message).mean)
        return Message(mean, validate_variance(self, message.variance))

    def _check_dense_size(self, description: str) -> None:
        require_dense(self.otfs, description)
        if CAN_SPLIT_BATCH.get() and len(self) > get_dense_batch_size(self.otfs):
            raise BatchTooLarge
        _validation.check_memory_limit(
            description, self.r.size * self.otfs.size, "Select fewer frames."
        )


def validate_variance(frames: Received, variance: ArrayLike) -> Array:
    """Return a message's variance with shape (frames, groups)."""
    array = to_array("variance", variance, float)
    shapes = [(len(frames), count) for count in (1, frames.otfs.M, frames.otfs.size)]
    if array.shape not in shapes:
        if array.size != 1 and array.shape != (len(frames),):
            raise ValueError(f"variance must have one of the shapes {shapes}, got {array.shape}")
        array = np.full(shapes[0], array.reshape(-1, 1))
    if not (array.min() > 0 and array.max() < np.inf):
        invalid = array[~((array > 0) & (array < np.inf))]
        raise ValueError(f"variance must be finite and greater than 0, got {invalid[0]}")
    return array


def estimate_variance(frames: Received, estimates: Array, group_count: int = 1) -> Array:
    """Return the mean squared distance of the data cells to their decisions, (frames, groups).

    It is a lower bound on the squared error of `estimates`, and equals it if no decision is wrong.
    """
    squared_distances = np.abs(estimates - frames.otfs.get_constellation().decide(estimates)) ** 2
    if frames.known is not None:
        data_fraction = average_groups(frames.data_mask[None], group_count).clip(MIN_VARIANCE)
        squared_distances *= frames.data_mask / expand_groups(data_fraction, frames.otfs.size)
    return np.maximum(average_groups(squared_distances, group_count), MIN_VARIANCE)


def scale_for_csi_error(
    state: ReceiverState, r: Array, noise_var: float, error_power: Array
) -> Received:
    """Return frames in which a channel error of `error_power` counts as noise.

    Each frame and its channel are scaled down, so that noise and error sum to `noise_var`.
    """
    scales = np.sqrt(noise_var / (noise_var + error_power))[:, None]
    taps = state.taps._replace(values=state.taps.values * scales[:, None])
    paths = state.paths and [
        (gains * scale, *rest) for (gains, *rest), scale in zip(state.paths, scales, strict=True)
    ]
    return Received(replace(state, taps=taps, paths=paths), r * scales, noise_var)
