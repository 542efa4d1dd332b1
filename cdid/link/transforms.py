"""Unitary transforms between the cells of a frame and its time samples."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from cdid._validation import Array

_MAX_MATRIX_DFT_LENGTH = 16
_MAX_MATRIX_DFT_SIZE = 1024


class Transform(NamedTuple):
    """A unitary pair on arrays (frames, n). If `is_zak`, the cells are the delay-Doppler grid."""

    to_time: Callable[[Array], Array]
    to_dd: Callable[[Array], Array]
    is_zak: bool

    def transform_matrices(self, matrices: Array) -> Array:
        """Return U G U^H for each G in `matrices` (frames, n, n), where U is `to_dd`."""
        shape, n = matrices.shape, matrices.shape[-1]
        right_product = self.to_dd(matrices.conj().reshape(-1, n)).reshape(shape).conj()
        return self.to_dd(right_product.mT.reshape(-1, n)).reshape(shape).mT


@cache
def _get_dft_matrix(dft: Callable[..., Array], length: int) -> Array:
    return dft(np.eye(length), norm="ortho")


def _apply_dft(dft: Callable[..., Array], length: int, stride: int, vectors: Array) -> Array:
    """Apply the unitary `dft` to each group of `length` entries that lie `stride` apart."""
    grids = vectors.reshape(-1, length, stride)
    # For one small frame, the FFT's call overhead exceeds the time of a matrix product.
    if length <= _MAX_MATRIX_DFT_LENGTH and vectors.size == length * stride <= _MAX_MATRIX_DFT_SIZE:
        return (_get_dft_matrix(dft, length) @ grids).reshape(vectors.shape)
    return dft(grids, axis=1, norm="ortho").reshape(vectors.shape)


def make_zak_transform(M: int, N: int) -> Transform:
    """Return OTFS's transform, (1) and (6): a DFT across the N blocks in each of M delay rows."""
    return Transform(partial(_apply_dft, fft.ifft, N, M), partial(_apply_dft, fft.fft, N, M), True)


def make_fourier_transform(M: int) -> Transform:
    """Return OFDM's transform: a DFT within each block of M samples."""
    return Transform(partial(_apply_dft, fft.ifft, M, 1), partial(_apply_dft, fft.fft, M, 1), False)


def make_probe_vectors(count: int, n: int) -> Array:
    """Return (count, n) pseudorandom unit phasors, the same on every machine and NumPy version."""
    return np.exp(2j * np.pi * np.random.PCG64(0).random_raw((count, n)) / 2.0**64)


def _call_override(method: Callable[[Array], Any], name: str, vectors: Array) -> Array:
    """Call a user's transform on a copy of `vectors`, and validate the shape of its result."""
    try:
        result = np.array(method(vectors.copy()), complex, order="C")
    except Exception as error:
        message = f"{name} failed on an array of shape {vectors.shape}: {error!r}"
        raise ValueError(message) from error
    if result.shape != vectors.shape:
        raise ValueError(f"{name} must keep the shape {vectors.shape}, but gave {result.shape}")
    return result


def make_custom_transform(otfs: Any) -> Transform:
    """Wrap `to_time` and `to_dd` of a subclass of OTFS, and verify that they are a unitary pair."""
    name = type(otfs).__name__
    to_time = partial(_call_override, otfs.to_time, f"{name}.to_time")
    to_dd = partial(_call_override, otfs.to_dd, f"{name}.to_dd")
    is_close = partial(np.allclose, rtol=0, atol=1e-5)  # accepts single precision
    x = make_probe_vectors(3, otfs.size)
    s = to_time(x)
    coefficients = np.array([[1, 0.5j, -0.3]])
    if not is_close(to_time(coefficients @ x), coefficients @ s):
        raise ValueError(f"{name}.to_time must be linear, and treat each row as a frame of its own")
    if not is_close(s @ s.conj().T / otfs.size, x @ x.conj().T / otfs.size):
        raise ValueError(
            f"{name}.to_time must be unitary, but it changes the inner products of frames or their "
            f"energy, which it multiplies by {np.mean(np.abs(s) ** 2):.4g}"
        )
    if not (is_close(to_dd(s), x) and is_close(to_time(to_dd(x[:1])), x[:1])):
        raise ValueError(f"{name}.to_dd must be the inverse of {name}.to_time, and is not")
    return Transform(to_time, to_dd, is_close(s, make_zak_transform(otfs.M, otfs.N).to_time(x)))
