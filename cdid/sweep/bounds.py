"""Lower bounds on the error rate: detectors that are also told what was sent."""

from itertools import islice

import numpy as np

from cdid._validation import Array
from cdid.detectors.base import Detector, LinkConfig, Output
from cdid.detectors.gibbs import require_gram, run_chain
from cdid.detectors.received import Received
from cdid.detectors.registry import DETECTORS
from cdid.link.constellation import get_label_bits
from cdid.sweep.simulation import Batch


class Bound(Detector):
    """A detector that works on a `Batch`, which holds the true channels and symbols."""

    is_bound = True

    def count_errors(self, batch: Batch, noise_var: float, iterations: int) -> Array:
        """Return the bit errors and the MSE, shape (2, frames, iterations).

        Without a code, the bit errors are expected values.
        """
        raise NotImplementedError


class MatchedFilterBound(Bound):
    """Each symbol alone on a flat channel, with all the energy that is received of it."""

    def compute_energy(self, batch: Batch) -> Array:
        return batch.get_data_energy()

    def count_errors(self, batch: Batch, noise_var: float, iterations: int) -> Array:
        experiment = batch.experiment
        variance = noise_var / np.maximum(self.compute_energy(batch), 1e-200)
        if experiment.code:
            mean = batch.symbols + np.sqrt(variance)[:, None] * batch.noise
            errors = batch.count_bit_errors(Output(mean, variance[:, None], mean))
        else:
            ber = experiment.otfs.get_constellation().compute_awgn_ber(variance)
            errors = experiment.bit_count * ber
        return np.array([errors, variance])[..., None].repeat(iterations, axis=-1)


class NominalBound(MatchedFilterBound):
    """The matched filter bound with the sum of the squared gains as the energy."""

    def compute_energy(self, batch: Batch) -> Array:
        return np.sum(np.abs(batch.paths.gains) ** 2, axis=1)


class MapBound(Bound):
    """The Gibbs sampler, started at the transmitted frame.

    The optimal detector gets a bit of posterior p wrong with the probability min(p, 1 - p). Given
    y, the transmitted frame is a draw from the posterior, and so is every later state of the
    chain. Its estimate p' therefore has the mean p, however badly it mixes. Since min(p, 1 - p)
    is concave, the mean of min(p', 1 - p') is at most min(p, 1 - p).
    """

    def require(self, link: LinkConfig) -> None:
        require_gram(link.otfs, f"the bound {self.name!r}")
        if link.code:
            raise ValueError(
                f"the bound {self.name!r} cannot be used with code=: it takes all frames as "
                "equally likely, so a decoder can beat it. Use 'mfb'."
            )

    def count_errors(self, batch: Batch, noise_var: float, iterations: int) -> Array:
        experiment, qam = batch.experiment, batch.experiment.otfs.get_constellation()
        is_data, is_one = experiment.data_mask, get_label_bits(qam.bits_per_symbol)
        state, noiseless = batch.make_reception("otfs", nmse=0)
        received = Received(state, noiseless + np.sqrt(noise_var) * batch.noise, noise_var)
        errors, mse = counts = np.empty((2, len(received), iterations))
        for row, frame in enumerate(batch.frames):
            # The proof needs a chain whose random numbers are independent of the frame's.
            rng = np.random.default_rng([frame, experiment.seed, 1])
            sent = batch.symbols[row : row + 1]
            chain = run_chain(received[row : row + 1], sent, rng, skip=0)
            for iteration, probabilities in enumerate(islice(chain, iterations)):
                data = probabilities[0, is_data]
                errors[row, iteration] = np.minimum(data @ is_one, data @ (1 - is_one)).sum()
                mse[row, iteration] = np.mean(np.abs(data @ qam.points - sent[0, is_data]) ** 2)
        return counts


DETECTORS_AND_BOUNDS: dict[str, Detector] = {
    **DETECTORS,
    "mfb": MatchedFilterBound("mfb"),
    "mfb-nominal": NominalBound("mfb-nominal"),
    "map-bound": MapBound("map-bound"),
}
