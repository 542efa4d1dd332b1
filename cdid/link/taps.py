"""The time-domain channel matrix G, stored as its non-zero cyclic diagonals."""

from typing import NamedTuple

import numpy as np

from cdid._kernels.linalg import apply_taps
from cdid._validation import Array, check_memory_limit


class Band(NamedTuple):
    """Consecutive diagonals of G: ``values[frame, d, m]`` is G[m, m - first - d]."""

    values: Array
    first: int


class Taps(NamedTuple):
    """``values[frame, d, m]`` is the gain to sample m from the sample sent ``delays[d]`` earlier.

    `delays` are ascending integers. The prefix makes each delay cyclic within a `block` of samples.
    """

    values: Array
    delays: Array
    block: int

    @property
    def span(self) -> int:
        """The number of integer delays from the first tap to the last, inclusive."""
        return int(self.delays[-1] - self.delays[0]) + 1

    def select_frames(self, frames: slice) -> Taps:
        return self._replace(values=np.ascontiguousarray(self.values[frames]))

    def get_source_indices(self) -> Array:
        """Return the column of G that each entry belongs to, shape (taps, n)."""
        rows = np.arange(self.values.shape[2])
        return rows - rows % self.block + (rows - self.delays[:, None]) % self.block

    def apply(self, sent: Array) -> Array:
        """Return G s for vectors of shape (frames, n)."""
        return self._multiply(sent, adjoint=False)

    def adjoint(self, received: Array) -> Array:
        """Return G^H r for vectors of shape (frames, n)."""
        return self._multiply(received, adjoint=True)

    def _multiply(self, vectors: Array, adjoint: bool) -> Array:
        result = np.zeros(vectors.shape, complex)
        apply_taps(*self, np.ascontiguousarray(vectors), adjoint, result)
        return result

    def compute_energy(self) -> Array:
        """Return each frame's squared Frobenius norm of G, divided by n."""
        frame_count, _, n = self.values.shape
        diagonals = self.values
        if self.span > self.block:  # taps that are a whole block apart add up in one diagonal
            lags = self.delays % self.block
            diagonals = np.stack([diagonals[:, lags == lag].sum(1) for lag in np.unique(lags)], 1)
        entries = diagonals.reshape(frame_count, -1).view(float)
        return np.vecdot(entries, entries) / n

    def to_dense(self) -> Array:
        """Return G as matrices of shape (frames, n, n)."""
        frame_count, _, n = self.values.shape
        matrices = np.zeros((frame_count, n, n), complex)
        for tap, columns in enumerate(self.get_source_indices()):
            matrices[:, np.arange(n), columns] += self.values[:, tap]
        return matrices

    def to_band(self) -> Band:
        """Return G as a band. With several blocks, the wrapped entries widen it by a block."""
        frame_count, tap_count, n = self.values.shape
        if self.block == n and self.span == tap_count:
            return Band(self.values, int(self.delays[0]))
        lags = self.delays[:, None] if self.block == n else np.arange(n) - self.get_source_indices()
        first, span = int(lags.min()), int(np.ptp(lags)) + 1
        check_memory_limit(f"a band of {span:,} taps", frame_count * span * n, "Use 'type2-cg'.")
        values = np.zeros((frame_count, span, n), complex)
        for tap in range(tap_count):
            values[:, lags[tap] - first, np.arange(n)] += self.values[:, tap]
        return Band(values, first)

    def split_blocks(self) -> Taps:
        """Return the taps with each block as a separate frame."""
        frame_count, tap_count, _ = self.values.shape
        blocks = self.values.reshape(frame_count, tap_count, -1, self.block).swapaxes(1, 2)
        return self._replace(values=np.ascontiguousarray(blocks).reshape(-1, tap_count, self.block))
