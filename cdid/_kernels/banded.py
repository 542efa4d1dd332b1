"""The LDL^H factorization and selected inverse of the band matrix A = G^H G + diag(ridge).

Unknown i is stored in row ``positions[i]``, and ``band[j, k]`` is the entry k rows below the
diagonal in column j. A band of width w has w zero rows at each end, as do its vectors, so no loop
has an edge case. With g ridges for a frame, unknown i belongs to group i % g. Frames are processed
``len(lanes)`` at a time in SIMD lanes; unused lanes repeat the last frame.
"""

import numpy as np
from numba import njit

from cdid._kernels import simd
from cdid._kernels.jit import compile_kernel
from cdid._kernels.simd import conj, flush_to_zero, make_zero, reciprocal, scale, view_lanes
from cdid._validation import Array

# A tuple's length is part of its Numba type, so it passes an integer as a compile-time constant.
Constant = tuple[int, ...]
SCRATCH_VECTORS = 6  # x, prior, ridges, excesses, one column of L, and traces
# Python never calls a subroutine, and its wrappers would only take time to compile.
_compile_subroutine = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)  # type: ignore[call-overload]


@_compile_subroutine
def _get(band: Array, j: int, k: int) -> Array:
    # Unsigned indices skip Numba's test for a negative index, which costs as much as the product.
    return band[np.uint64(j), np.uint64(k)]


@_compile_subroutine
def _pack(vectors: Array, start: int, positions: Array, storage: Array, lanes: Constant) -> None:
    """Copy the vectors from index `start` on to the lanes of `storage`."""
    for i in range(vectors.shape[1]):
        row = positions[i]
        for lane in range(len(lanes)):
            value = _get(vectors, min(start + lane, len(vectors) - 1), i)
            storage[row, 0, lane], storage[row, 1, lane] = value.real, value.imag


@_compile_subroutine
def _unpack(storage: Array, start: int, positions: Array, vectors: Array) -> None:
    """Copy the lanes of `storage` to the vectors from index `start` on."""
    for lane in range(min(storage.shape[-1], len(vectors) - start)):
        vector = vectors[start + lane]
        for i in range(len(vector)):
            vector[i] = complex(storage[positions[i], 0, lane], storage[positions[i], 1, lane])


@compile_kernel()
def build_gram(
    taps: Array, first: int, positions: Array, grams: Array, row_storage: Array, lanes: Constant
) -> None:
    """Add G^H G to `grams`, for G[m, m - first - d] = taps[frame, d, m].

    Entries that `positions` puts outside the band are dropped.
    """
    frame_count, tap_count, n = taps.shape
    row = view_lanes(row_storage, lanes)
    columns = np.empty(tap_count, np.int64)
    for batch in range(len(grams)):
        gram = view_lanes(grams[batch], lanes)
        for m in range(n):
            source = (m - first) % n
            for d in range(tap_count):
                columns[d] = positions[source]
                source = source - 1 if source else n - 1
                for lane in range(len(lanes)):
                    value = taps[np.uint64(min(batch * len(lanes) + lane, frame_count - 1)), d, m]
                    row_storage[d, 0, lane], row_storage[d, 1, lane] = value.real, value.imag
            for b in range(tap_count):
                j, entry = columns[b], row[b]
                for a in range(tap_count):
                    k = np.uint64(columns[a] - j)
                    if k < np.uint64(gram.shape[1]):
                        gram[np.uint64(j), k] += conj(row[a]) * entry


@_compile_subroutine
def _factorize(
    gram: Array, groups: Array, factor: Array, vectors: Array, unrolled: Constant
) -> None:
    """Compute A = L D L^H and x <- L^-1 (x - G^H G prior). D is stored as L's diagonal.

    `excesses` gets D - ridge, computed without that subtraction.
    """
    x, prior, ridges = vectors[0], vectors[1], vectors[2]
    excesses, column = vectors[3], vectors[4]
    width = len(unrolled) or gram.shape[1]
    for j in range(width, len(gram) - width):
        row = np.uint64(j)
        excess = gram[row, 0]
        solution = x[row] - scale(prior[row], excess)
        for s in range(width - 1, 0, -1):
            entry = _get(factor, j - s, s)
            column[s] = scale(conj(entry), _get(factor, j - s, 0))
            excess -= entry * column[s]
            solution -= (
                conj(_get(gram, j, s)) * prior[np.uint64(j + s)]
                + _get(gram, j - s, s) * prior[np.uint64(j - s)]
                + entry * x[np.uint64(j - s)]
            )
        x[row] = solution
        excesses[row] = excess = simd.clip_negative(excess)
        factor[row, 0] = pivot = excess + ridges[groups[row]]
        inverse_pivot = reciprocal(pivot)
        for k in range(1, width):
            total = _get(gram, j, k)
            for s in range(1, width - k):
                total -= _get(factor, j - s, s + k) * column[np.uint64(s)]
            factor[row, k] = flush_to_zero(scale(total, inverse_pivot))


@_compile_subroutine
def _invert(
    factor: Array, groups: Array, inverse: Array, vectors: Array, unrolled: Constant
) -> None:
    """Compute x <- L^-H D^-1 x, and the band `inverse` of A^-1 by Takahashi's recursion.

    `inverse` may be `factor` itself. The diagonal of I - ridge A^-1 is formed from `excesses`, so
    that it does not cancel when the ridge is large.
    """
    x, ridges, excesses = vectors[0], vectors[2], vectors[3]
    column, traces = vectors[4], vectors[5]
    width = len(unrolled) or factor.shape[1]
    stop = len(factor) - width
    zero = make_zero(x[0])
    for j in range(stop - 1, width - 1, -1):
        row = np.uint64(j)
        inverse_pivot = reciprocal(factor[row, 0])
        solution = scale(x[row], inverse_pivot)
        for k in range(width - 1, 0, -1):
            column[k] = _get(factor, j, k)
            solution -= conj(column[k]) * x[np.uint64(j + k)]
        x[row] = solution
        coupling = zero
        for a in range(1, width):
            total = zero
            for b in range(1, a + 1):
                total -= _get(inverse, j + b, a - b) * column[np.uint64(b)]
            for b in range(a + 1, width):
                total -= conj(_get(inverse, j + a, b - a)) * column[np.uint64(b)]
            inverse[row, a] = flush_to_zero(total)
            coupling -= conj(column[a]) * total
        for a in range(width, min(inverse.shape[1], stop - j)):
            total = zero
            for b in range(1, width):
                total -= _get(inverse, j + b, a - b) * column[b]
            inverse[row, a] = flush_to_zero(total)
        coupling = simd.clip_negative(coupling)
        inverse[row, 0] = diagonal = inverse_pivot + coupling
        gain = scale(excesses[row], inverse_pivot) - scale(coupling, ridges[groups[row]])
        traces[groups[row]] += simd.make_complex(diagonal, gain)


@compile_kernel()
def solve(
    grams: Array,
    positions: Array,
    groups: Array,
    ridges: Array,
    matched: Array,
    prior: Array,
    factors: Array,
    inverse_storage: Array,
    scratch: Array,
    lanes: Constant,
    unrolled: Constant,
    shifts: Array,
    traces: Array,
    diagonal_sums: Array | None,
) -> None:
    """Compute ``shifts = A^-1 (matched - G^H G prior)`` for each frame.

    ``groups[j]`` is the row of the first unknown in row j's group. `traces` gets each group's sum
    of diag(A^-1) in its real part, and of diag(I - ridge A^-1) in its imaginary part.
    `diagonal_sums` gets the sums along the n cyclic diagonals of A^-1, which needs an
    `inverse_storage` of width n. If that storage is empty, only the `factors` are computed. The
    band's width is ``len(unrolled)`` unless that is 0.
    """
    vectors, inverse = view_lanes(scratch, lanes), view_lanes(inverse_storage, lanes)
    for batch in range(len(grams)):
        start, factor = batch * len(lanes), view_lanes(factors[batch % len(factors)], lanes)
        _pack(matched, start, positions, scratch[0], lanes)
        _pack(prior, start, positions, scratch[1], lanes)
        _pack(ridges, start, positions, scratch[2], lanes)
        _factorize(view_lanes(grams[batch], lanes), groups, factor, vectors, unrolled)
        if len(inverse) == 0:
            continue
        for row in positions[: ridges.shape[1]]:
            vectors[5, row] = make_zero(vectors[5, row])
        _invert(factor, groups, inverse, vectors, unrolled)
        _unpack(scratch[0], start, positions, shifts)
        _unpack(scratch[5], start, positions, traces)
        if diagonal_sums is not None:
            _sum_diagonals(inverse, positions, vectors[5])
            _unpack(scratch[5], start, positions, diagonal_sums)


@_compile_subroutine
def _sum_diagonals(inverse: Array, positions: Array, sums: Array) -> None:
    """Set entry d of the vector `sums` to the sum over i of A^-1[(i + d) % n, i]."""
    n = len(positions)
    for offset in range(n // 2 + 1):
        total = make_zero(sums[0])
        for i in range(n):
            row, column = positions[i + offset - n], positions[i]
            if row >= column:
                total += inverse[column, row - column]
            else:
                total += conj(inverse[row, column - row])
        sums[positions[-offset]] = conj(total)
        sums[positions[offset]] = total


@compile_kernel()
def substitute(
    factors: Array, positions: Array, storage: Array, lanes: Constant, vectors: Array, result: Array
) -> None:
    """Compute ``result = A^-1 vectors`` by forward and back substitution with the `factors`."""
    x, width = view_lanes(storage, lanes), factors.shape[2]
    for batch in range(len(factors)):
        factor = view_lanes(factors[batch], lanes)
        _pack(vectors, batch * len(lanes), positions, storage, lanes)
        for j in range(width, len(factor) - width):
            solution = x[j]
            for k in range(width - 1, 0, -1):
                solution -= _get(factor, j - k, k) * x[np.uint64(j - k)]
            x[j] = solution
        for j in range(len(factor) - width - 1, width - 1, -1):
            solution = scale(x[j], reciprocal(factor[j, 0]))
            for k in range(width - 1, 0, -1):
                solution -= conj(_get(factor, j, k)) * x[np.uint64(j + k)]
            x[j] = solution
        _unpack(storage, batch * len(lanes), positions, result)
