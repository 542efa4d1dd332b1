"""The LMMSE estimator (10)-(12) for a channel matrix that is a cyclic band, such as G."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import fft

from cdid._kernels import banded as kernels
from cdid._kernels.simd import allocate
from cdid._validation import Array, check_memory_limit
from cdid.detectors.messages import Message, Update
from cdid.link.otfs import OTFS, get_tap_delays
from cdid.link.taps import Taps

LANES = 8
_UNROLLED_WIDTH = 7  # the paper's l_max = 3 is compiled with every loop unrolled
_CACHE_BYTES = 2**22  # the Gram bands of a batch should stay in the cache
_MEMORY_BYTES = 2**26  # if `LANES` Gram bands exceed this, frames are solved one at a time


def choose_batch_size(otfs: OTFS, longest_delay: float) -> int:
    """Return the number of frames that is fastest to solve together."""
    gram_bytes = 16 * LANES * otfs.size * (2 * len(get_tap_delays(otfs, longest_delay)) - 1)
    if gram_bytes > _MEMORY_BYTES:
        return 1
    return LANES * min(max(_CACHE_BYTES // gram_bytes, 1), 16)


@lru_cache(16)
def _compute_layout(n: int, width: int, cyclic: bool, group_count: int) -> tuple[Array, Array]:
    """Return the `positions` and `groups` of `kernels.solve`, for a band of this `width`.

    The order 0, n-1, 1, n-2, ... turns a cyclic band into an ordinary band of twice the width.
    """
    indices = np.arange(n, dtype=np.uint64)
    positions = width + (np.minimum(2 * indices, 2 * (n - indices) - 1) if cyclic else indices)
    groups = np.zeros(n + width, np.uint64)
    groups[positions] = positions[indices % group_count]
    return positions, groups


class BandedEstimator:
    """An exact solver in O(n L^2) for n samples and a span of L taps. One serves every SNR.

    Blocks with a prefix each do not interfere, so each is solved as a separate frame. With
    ``cyclic=False``, the corners of G^H G are dropped, which saves three quarters of the work.
    """

    def __init__(self, taps: Taps, cyclic: bool = True) -> None:
        self._taps = taps.split_blocks()
        block_count, _, n = self._taps.values.shape
        width = min(2 * taps.span - 1, n) if cyclic else taps.span
        self._layout = n, width, cyclic
        self._unrolled = (0,) * width if width == _UNROLLED_WIDTH else ()
        # More lanes amortize the loops of a narrow band; fewer keep a wide one in the cache.
        lane_count = 1 if block_count == 1 else LANES if width < _UNROLLED_WIDTH else LANES // 2
        self._lanes = (0,) * lane_count
        row_count, batch_count = n + 2 * width, math.ceil(block_count / lane_count)
        check_memory_limit(
            f"the band of a channel that spans {taps.span:,} taps",
            (batch_count + 1) * lane_count * row_count * width,
            "Use 'type2-cg', or estimate(method='cg'), which keeps only the non-zero taps.",
        )
        self._grams = allocate((batch_count, row_count, width), lane_count)
        self._factor = allocate((1, row_count, width), lane_count)
        self._scratch = allocate((kernels.SCRATCH_VECTORS, row_count), lane_count)
        self._positions, _ = _compute_layout(*self._layout, 1)
        row = allocate((taps.span,), lane_count)
        kernels.build_gram(*self._taps.to_band(), self._positions, self._grams, row, self._lanes)

    def estimate(self, matched: Array, noise_var: float, prior: Message) -> Update:
        """Compute the posterior from `matched`, which is G^H r, of shape (frames, n).

        With a prior variance of shape (frames, G), sample i belongs to group i % G, and the
        posterior variance and the gain are averaged over each group.
        """
        (frame_count, n), group_count = matched.shape, prior.variance.shape[1]
        shifts, traces = self._solve(matched, noise_var, prior, self._factor, self._factor[0])
        if len(traces) > frame_count:
            shifts = shifts.reshape(frame_count, n)
            traces = traces.reshape(frame_count, -1, group_count).sum(axis=1)
        group_size = n // group_count
        variance, gain = traces.real * (noise_var / group_size), traces.imag * (1 / group_size)
        return Update(prior, shifts, variance, gain)

    def estimate_per_bin(self, matched: Array, noise_var: float, prior: Message) -> Update:
        """Compute the posterior of each block's DFT, with a variance for each frequency bin.

        Each row of `matched` is a block, and has one prior variance.
        """
        n = matched.shape[-1]
        inverse = allocate((self._factor.shape[1], n), len(self._lanes))
        diagonal_sums = np.empty_like(matched)
        shifts, _ = self._solve(matched, noise_var, prior, self._factor, inverse, diagonal_sums)
        # Rounding must not take a variance below its value with all other bins known.
        lower_bound = 1 / (
            n * self._taps.compute_energy()[:, None] / noise_var + 1 / prior.variance
        )
        variance = np.maximum(fft.fft(diagonal_sums).real * (noise_var / n), lower_bound)
        bin_prior = Message(fft.fft(prior.mean, norm="ortho"), prior.variance)
        gain = 1 - variance / prior.variance
        return Update(bin_prior, fft.fft(shifts, norm="ortho"), variance, gain)

    def factorize(self, ridges: Array) -> Callable[[Array], Array]:
        """Return a function that multiplies each row by (G^H G + diag(ridges))^-1.

        The frames must have one block each.
        """
        factors = allocate(self._grams.shape[:3], len(self._lanes))
        zeros = np.zeros(self._taps.values.shape[::2], complex)
        self._solve(zeros, 1.0, Message(zeros, 1 / ridges), factors, factors[0, :0])

        def apply_inverse(vectors: Array) -> Array:
            result, storage = np.empty_like(vectors), self._scratch[0]
            kernels.substitute(factors, self._positions, storage, self._lanes, vectors, result)
            return result

        return apply_inverse

    def _solve(
        self,
        matched: Array,
        noise_var: float,
        prior: Message,
        factors: Array,
        inverse: Array,
        diagonal_sums: Array | None = None,
    ) -> tuple[Array, Array]:
        """Return the shifts and the traces of `kernels.solve`, with a row for each block."""
        block_count, _, n = self._taps.values.shape
        frame_count, group_count = len(matched), min(prior.variance.shape[1], n)
        ridges, traces = np.empty((2, block_count, group_count), complex)
        np.divide(
            noise_var,
            prior.variance.reshape(frame_count, -1, group_count),
            out=ridges.reshape(frame_count, -1, group_count),
        )
        shifts = np.empty((block_count, n), complex)
        kernels.solve(
            self._grams,
            *_compute_layout(*self._layout, group_count),
            ridges,
            matched.reshape(block_count, n),
            prior.mean.reshape(block_count, n),
            factors,
            inverse,
            self._scratch,
            self._lanes,
            self._unrolled,
            shifts,
            traces,
            diagonal_sums,
        )
        return shifts, traces
