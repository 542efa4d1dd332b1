"""Gibbs sampling from the posterior of a whole frame, which tends to the optimal detector."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, islice, repeat

import numpy as np
from scipy import fft

from cdid._kernels.gibbs import sample
from cdid._validation import Array, check_memory_limit
from cdid.detectors.base import Detector, LinkConfig, Output
from cdid.detectors.cross_domain import CROSS_DOMAIN_DETECTORS
from cdid.detectors.lmmse.conjugate_gradient import apply_gram
from cdid.detectors.messages import Beliefs
from cdid.detectors.received import Received
from cdid.link.otfs import OTFS, require_dense
from cdid.link.taps import Taps

_SWEEPS = 200  # in each iteration
_BURN_IN = 100  # sweeps that the detector excludes from its mean
_START_ITERATIONS = 20  # of damped Type-II, which initializes the detector
_MAX_PARTNERS = 4


def require_gram(otfs: OTFS, description: str) -> None:
    """Refuse a large frame with a custom transform, whose Gram matrix is dense."""
    if not otfs.get_waveform().transform.is_zak:
        require_dense(otfs, f"with a custom transform, {description}")


def _compute_zak_gram(taps: Taps, M: int, N: int) -> tuple[Array, Array]:
    """Return the DD Gram matrix in O(M) memory: it couples only delay rows that share samples.

    Entry [m, k, w, k2] of the first array is in the column of cell (delay m, Doppler k), and in the
    row of cell (``neighbors[m, w]``, k2). The second array is `neighbors`.
    """
    lags = np.unique(np.subtract.outer(taps.delays, taps.delays) % M)
    check_memory_limit(
        f"the Gibbs sampler's {M:,} x {len(lags):,} blocks of N x N = {N:,} x {N:,} couplings",
        6 * M * len(lags) * N**2,
        "Use a smaller frame or delay spread.",
    )
    neighbors = np.sort((np.arange(M)[:, None] + lags) % M)
    slots, delay_rows = np.divmod(taps.get_source_indices(), M)
    coupled_pairs = (M * np.arange(M)[:, None] + neighbors).ravel()
    blocks = np.zeros(len(coupled_pairs) * N * N, complex)  # of G^H G, for each pair of delay rows
    for tap, values in enumerate(taps.values[0]):
        pairs = np.searchsorted(coupled_pairs, M * delay_rows[tap] + delay_rows)
        indices = (pairs * N + slots[tap]) * N + slots
        np.add.at(blocks, indices.ravel(), (taps.values[0].conj() * values).ravel())
    return fft.fft(fft.ifft(blocks.reshape(M, -1, N, N).swapaxes(1, 2), axis=1)), neighbors


def _compute_real_gram(frame: Received, cells: Array) -> tuple[Array, Array]:
    """Return the `gram` and `neighbors` of `sample` for the real amplitudes of `cells`."""
    otfs, taps = frame.otfs, frame.state.taps
    transform, axes = otfs.get_waveform().transform, otfs.get_constellation().axes
    if transform.is_zak:
        columns, neighbors = _compute_zak_gram(taps, otfs.M, otfs.N)
    else:
        waveforms = transform.to_time(np.eye(otfs.size, dtype=complex)[cells])
        columns = transform.to_dd(apply_gram(taps, waveforms)).take(cells, axis=1)
        neighbors = np.zeros((1, 1), int)
    factors = np.array([[1], [1j]])[:axes] / frame.noise_var
    gram = _to_amplitudes(factors * columns.reshape(otfs.size, 1, -1), axes)
    return gram.reshape(otfs.size * axes, neighbors.shape[1], -1), neighbors


def _to_amplitudes(symbols: Array, axes: int) -> Array:
    """Flatten `symbols` to their real parts, interleaved with the imaginary ones if `axes` is 2."""
    return symbols.view(float).reshape(-1, 2)[:, :axes].ravel()


def _get_entries(gram: Array, neighbors: Array, columns: Array) -> Array:
    """Return R[i, columns[..., i]] for each row i."""
    rows, block_size = np.arange(len(gram)), gram.shape[2]
    is_in_block = neighbors[rows // block_size] == columns[..., None] // block_size
    return np.sum(gram[rows, :, columns % block_size] * is_in_block, axis=-1)


def _find_partners(gram: Array, neighbors: Array, is_data: Array, max_energy: float) -> Array:
    """Return the data amplitudes with the strongest coupling to each row, shape (partners, rows).

    Ties go to the lowest index. Couplings are quantized first, since many are equal in theory, and
    rounding error, which differs between machines, must not rank them.
    """
    rows, block_size = np.arange(len(gram)), gram.shape[2]
    columns = rows.reshape(-1, block_size)[neighbors].reshape(len(neighbors), -1)
    strengths: Array = np.abs(gram).reshape(len(neighbors), block_size, -1)
    strengths *= 1e6 / max(max_energy, 1e-300) * is_data[columns][:, None]
    strengths = np.rint(strengths, out=strengths).reshape(len(gram), -1)
    own_block = np.argmax(neighbors == np.arange(len(neighbors))[:, None], axis=1)
    strongest = own_block[rows // block_size] * block_size + rows % block_size
    lowest, selected = np.flatnonzero(is_data)[: _MAX_PARTNERS + 1], [rows]
    for _ in range(max(len(lowest) - 1, 1)):
        strengths[rows, strongest] = 0
        strongest = strengths.argmax(axis=1)
        lowest_unused = lowest[np.all(lowest[:, None, None] != selected, axis=1).argmax(axis=0)]
        is_coupled = strengths[rows, strongest] > 0
        selected.append(np.where(is_coupled, columns[rows // block_size, strongest], lowest_unused))
    return np.array(selected[1:])


def run_chain(
    frame: Received, start: Array, rng: np.random.Generator, skip: int
) -> Iterator[Array]:
    """Yield one frame's symbol probabilities (1, MN, points) after every 200 sweeps.

    The chain begins at the symbols nearest to `start`. It averages the conditional probabilities of
    its draws over all sweeps but the first `skip`. A cell's probabilities are the product of those
    of its two axes, which preserves each bit's.
    """
    otfs, constellation = frame.otfs, frame.otfs.get_constellation()
    levels, axes = constellation.levels, constellation.axes
    cells = np.arange(otfs.size).reshape(otfs.N, otfs.M).T.ravel()  # by delay row
    decisions = constellation.decide(start[0]) * frame.data_mask
    residual = frame.unexplained - frame.apply(frame.to_time(decisions[None]))
    gradient = _to_amplitudes(frame.to_dd(frame.adjoint(residual))[0, cells], axes)
    gradient /= frame.noise_var
    state = np.searchsorted(levels, _to_amplitudes(decisions[cells], axes)).astype(np.uint64)

    gram, neighbors = _compute_real_gram(frame, cells)
    is_data = frame.data_mask[cells].repeat(axes)
    diagonal = _get_entries(gram, neighbors, np.arange(len(gram)))
    partners = _find_partners(gram, neighbors, is_data, diagonal[is_data].max())
    run_sweeps = partial(
        sample,
        gram,
        neighbors.astype(np.uint64),
        diagonal,
        np.flatnonzero(is_data).astype(np.uint64),
        partners.astype(np.uint64),
        np.ascontiguousarray(_get_entries(gram, neighbors, partners)),
        tuple(levels.tolist()),
        rng,
    )

    point_levels = np.searchsorted(levels, _to_amplitudes(constellation.points, axes))
    sums = np.zeros((len(state), len(levels)))
    sums[~is_data] = 1  # a known cell is never drawn, and stays uniform
    run_sweeps(skip, state, gradient, sums.copy())
    for sweep_count in chain([_SWEEPS - skip], repeat(_SWEEPS)):
        run_sweeps(sweep_count, state, gradient, sums)
        marginals = (sums / sums.sum(axis=1, keepdims=True)).reshape(otfs.size, axes, -1)
        probabilities = np.empty((1, otfs.size, len(constellation.points)))
        by_axis = marginals[:, np.arange(axes), point_levels.reshape(-1, axes)]
        probabilities[0, cells] = by_axis.prod(axis=-1)
        yield probabilities


class Gibbs(Detector):
    """The chain, started at the decisions of damped Type-II, with bitwise MAP decisions."""

    def __call__(self, frame: Received) -> Iterator[Beliefs]:
        *_, start = islice(CROSS_DOMAIN_DETECTORS["type2-damped"](frame), _START_ITERATIONS)
        return map(Beliefs, run_chain(frame, start.mean, np.random.default_rng(0), _BURN_IN))

    def iterate_outputs(self, frames: Received) -> Iterator[Output]:
        constellation = frames.otfs.get_constellation()
        for output in super().iterate_outputs(frames):
            bits = output.compute_llr(constellation) < 0
            yield output._replace(decided=constellation.from_bits(bits))

    def require(self, link: LinkConfig) -> None:
        require_gram(link.otfs, f"detector {self.name!r}")

    def limit_batch_size(self, otfs: OTFS, batch_size: int) -> int:
        return 1


GIBBS = Gibbs("gibbs")
