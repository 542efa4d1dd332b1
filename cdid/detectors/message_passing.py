"""Message passing on the DD grid, with a Gaussian approximation of each symbol's interference.

Raviteja, Phan, Hong and Viterbo, IEEE Trans. Wireless Commun. 17(10), 2018, arXiv:1802.05242.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from cdid._kernels.factor_graph import FactorGraph, update_likelihoods, update_moments
from cdid._validation import check_memory_limit, validate_float, validate_int, validate_positive
from cdid.detectors.base import Detector, LinkConfig
from cdid.detectors.messages import MIN_VARIANCE, Message
from cdid.detectors.received import Received
from cdid.link.otfs import require_dd_grid

CONVERGED_VARIANCE = 0.01  # of a symbol's posterior, relative to the squared symbol spacing


def build_factor_graph(frame: Received, dropped_power: float, max_edges: int) -> FactorGraph:
    """Return one frame's DD matrix without its weakest shifts and the columns of known cells.

    A shift is a tap's delay with one Doppler bin of its gain, and gives each row one edge. Shifts
    are dropped up to a total of `dropped_power`, and then down to `max_edges`. They count as noise.
    """
    N, M, taps = frame.otfs.N, frame.otfs.M, frame.state.taps
    spectra = fft.fft(taps.values.reshape(-1, N, M), axis=1, norm="forward")
    powers = np.abs(spectra) ** 2
    shift_powers = powers.mean(axis=-1).ravel()
    order = shift_powers.argsort()
    edge_count = np.count_nonzero(shift_powers[order].cumsum() > dropped_power)
    kept_taps, kept_dopplers = np.divmod(order[-np.clip(edge_count, 1, max_edges) :], N)
    description = f"a factor graph with {N * M:,} x {len(kept_taps)} edges"
    check_memory_limit(description, 5 * N * M * len(kept_taps), "Use 'type2-row'.")

    powers[kept_taps, kept_dopplers] = 0
    wraps, rows = np.divmod(taps.get_source_indices()[:, :M].T, M)
    data_fractions = frame.data_mask.reshape(N, M).mean(axis=0)
    interference = np.sum(powers.sum(axis=1).T * data_fractions[rows], axis=1)

    # Indices are (Doppler bin, delay row, edge). A delay that wraps into an earlier block rotates
    # the symbol by the phase of its Doppler bin.
    source_bins = (np.arange(N)[:, None, None] - kept_dopplers) % N
    neighbours = source_bins * M + rows.take(kept_taps, axis=1)
    phases = np.exp(2j * np.pi / N * np.arange(N))
    weights = phases[source_bins * wraps.take(kept_taps, axis=1) % N]
    weights *= spectra[kept_taps, kept_dopplers].T * frame.data_mask[neighbours]
    noise_vars = frame.noise_var + np.tile(interference, N)
    return FactorGraph(
        neighbours.reshape(N * M, -1).astype(np.uint32), weights.reshape(N * M, -1), noise_vars
    )


@dataclass(frozen=True)
class MessagePassing(Detector):
    """The detector "mp". `message_passing` describes its fields."""

    damping: float = 0.4  # 0.7 oscillates on fractional channels
    dropped: float = 0.01
    entries: int = 256

    max_batch_size = 1
    required_iterations = frozendict(
        {"bpsk": 20, "qpsk": 20, "16qam": 50, "64qam": 50, "256qam": 50}
    )

    def __call__(self, frame: Received) -> Iterator[Message]:
        """Yield the product of each symbol's Gaussian likelihoods, for one frame."""
        constellation = frame.otfs.get_constellation()
        (y,) = frame.to_dd(frame.unexplained)
        graph = build_factor_graph(frame, self.dropped * frame.noise_var, self.entries)
        moments, likelihoods = np.zeros((2, 3, *graph.weights.shape))
        moments[2] = 1  # equally likely symbols have the mean 0 and the variance 1
        totals = np.empty((len(y), 3))
        best_fraction = 0.0
        while True:
            update_likelihoods(y, graph, moments, likelihoods, totals)
            variance = 1 / np.maximum(totals[None, :, 2], MIN_VARIANCE)
            message = Message((totals[:, 0] + 1j * totals[:, 1]) * variance, variance)

            # Cycles can undo progress, so report the iteration with the most converged symbols.
            posterior = frame.posterior(message, by_symbol=True)
            fraction = np.mean(posterior.variance / constellation.spacing**2 < CONVERGED_VARIANCE)
            if fraction >= best_fraction:
                best_message, best_fraction = message, fraction
            yield best_message
            if fraction == 1:
                return

            edges = graph.neighbours.ravel(), likelihoods.reshape(3, -1), moments.reshape(3, -1)
            update_moments(*edges, totals, constellation.levels, constellation.axes, self.damping)

    def require(self, link: LinkConfig) -> None:
        require_dd_grid(link.otfs, f"detector {self.name!r}")


MP = MessagePassing("mp")


def message_passing(
    damping: float = MP.damping, dropped: float = MP.dropped, entries: int = MP.entries
) -> MessagePassing:
    """Return the detector "mp" with settings of your choice.

    Parameters
    ----------
    damping : float
        The weight of a new message, above 0 and up to 1. The previous message has the rest.
    dropped : float
        A fractional Doppler index fills whole rows of the DD matrix. Each row keeps its strongest
        entries, until the rest have under this fraction of the noise power. They count as noise.
    entries : int
        The maximum number of entries that a row keeps.

    Examples
    --------
    >>> message_passing(damping=0.6, entries=64).name
    'mp(0.6, 0.01, 64)'
    """
    damping = validate_positive("damping", damping, 1)
    dropped = validate_float("dropped", dropped, 0)
    entries = validate_int("entries", entries, 1)
    name = f"mp({damping:g}, {dropped:g}, {entries})"
    return MessagePassing(name, damping, dropped, entries, algorithm="mp")
