"""Symbol-wise sum-product detection on the DD factor graph, with exact sums.

The benchmark of Li et al., doi:10.1109/TVT.2021.3083181. Messages follow a flooding schedule,
without damping.
"""

from collections.abc import Iterator

import numpy as np

from cdid._kernels.factor_graph import FactorGraph, fill_likelihood_table, update_beliefs
from cdid._validation import Array
from cdid.detectors.base import Detector, LinkConfig
from cdid.detectors.message_passing import build_factor_graph
from cdid.detectors.messages import Beliefs
from cdid.detectors.received import Received
from cdid.link.otfs import require_dd_grid

TERM_LIMIT = 2**25  # symbol combinations summed over in one iteration


def iterate_marginals(y: Array, graph: FactorGraph, points: Array) -> Iterator[Array]:
    """Yield each symbol's probabilities (MN, points) after each iteration."""
    table = np.empty((len(y), len(points) ** graph.weights.shape[1]))
    fill_likelihood_table(y, graph, points, table)
    messages = np.ones((*graph.weights.shape, len(points)))
    beliefs = np.ones((len(y), len(points)))
    while True:
        update_beliefs(table, graph.neighbours, messages, beliefs)
        beliefs /= beliefs.sum(axis=1, keepdims=True)
        yield beliefs.copy()


class SumProduct(Detector):
    max_batch_size = 1

    def __call__(self, frame: Received) -> Iterator[Beliefs]:
        # Each path is one shift, and the other shifts hold only rounding errors.
        graph = build_factor_graph(frame, 1e-24 * frame.energy[0], len(frame.channels[0].gains))
        # Paths whose delays differ by M reach the same symbol, and must be one edge.
        symbols, edges = np.unique(graph.neighbours[0], return_index=True)
        weights = graph.weights @ (graph.neighbours[0, :, None] == symbols)
        graph = FactorGraph(graph.neighbours.take(edges, axis=1), weights, graph.noise_vars)
        (y,) = frame.to_dd(frame.unexplained)
        return (Beliefs(each[None]) for each in iterate_marginals(y, graph, frame.otfs.points))

    def require(self, link: LinkConfig) -> None:
        otfs, subject = link.otfs, f"detector {self.name!r}"
        require_dd_grid(otfs, subject)
        if link.estimated:
            raise ValueError(f"{subject} needs paths, and an estimated channel has no paths")
        if not link.fading.on_grid:
            raise ValueError(
                f"{subject} needs integer delays and Dopplers, but this channel has fractional "
                "ones. For Rayleigh, set fractional_delay=False and fractional_doppler=False."
            )
        if (otfs.pulse, otfs.prefix) != ("rect", "frame"):
            raise ValueError(
                f"{subject} needs pulse='rect' and prefix='frame', or else a path reaches many "
                f"cells; got pulse={otfs.pulse!r} and prefix={otfs.prefix!r}. Use 'mp'."
            )
        point_count, path_count = len(otfs.points), len(link.fading.powers)
        if otfs.size * point_count**path_count > TERM_LIMIT:
            raise ValueError(
                f"{subject} would sum {otfs.size} x {point_count}^{path_count} terms in an "
                f"iteration, too large for its limit of {TERM_LIMIT:,}. Use fewer paths, a smaller "
                "constellation or frame, or 'type2-row'."
            )


SPA = SumProduct("spa")
