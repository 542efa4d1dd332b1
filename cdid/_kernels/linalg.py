"""Products with the channel and sums of vectors, each fused into one pass through memory."""

import numpy as np

from cdid._kernels.jit import compile_kernel
from cdid._validation import Array


@compile_kernel(fastmath={"contract"})
def _add_products(gains: Array, sign: float, source: Array, target: Array) -> None:
    """Add gains * source to `target`, with the gains conjugated if `sign` is -1."""
    for i in range(len(gains)):
        # In real arithmetic, which LLVM contracts and vectorizes.
        a, b, x = gains[i].real, sign * gains[i].imag, source[i]
        real, imaginary = a * x.real - b * x.imag, a * x.imag + b * x.real
        target[i] = complex(target[i].real + real, target[i].imag + imaginary)


@compile_kernel()
def apply_taps(
    values: Array, delays: Array, block: int, vectors: Array, adjoint: bool, result: Array
) -> None:
    """Add G or G^H times each vector to `result`. If `values` has one frame, it serves all.

    G[m, m - delays[d]] = values[frame, d, m], where the column wraps within each `block`.
    """
    for frame in range(len(vectors)):
        diagonals = values[frame % len(values)]
        for start in range(0, vectors.shape[1], block):
            for tap in range(len(delays)):
                delay = delays[tap] % block
                # Rows from `delay` on, then the rows that wrap around.
                for row, column, length in (
                    (start + delay, start, block - delay),
                    (start, start + block - delay, delay),
                ):
                    gains = diagonals[tap, row : row + length]
                    if adjoint:
                        _add_products(gains, -1.0, vectors[frame, row:], result[frame, column:])
                    else:
                        _add_products(gains, 1.0, vectors[frame, column:], result[frame, row:])


@compile_kernel()
def add_scaled_rows(a: Array, x: Array, b: Array, y: Array, result: Array) -> None:
    """Compute ``result = a * x + b * y`` for real weights a and b of shape (frames, G).

    Entry i of a row takes weight i % G.
    """
    group_count = a.shape[1]
    for frame in range(len(x)):
        for group in range(group_count):
            x_weight, y_weight = a[frame, group], b[frame, group]
            for step in range(x.shape[1] // group_count):
                i = np.uint64(group + step * group_count)
                real = x_weight * x[frame, i].real + y_weight * y[frame, i].real
                imaginary = x_weight * x[frame, i].imag + y_weight * y[frame, i].imag
                result[frame, i] = complex(real, imaginary)
