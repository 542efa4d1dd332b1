"""A run's parameters, the readings of the paper, and the simulations that the statements share."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

import cdid
from cdid import analysis, book
from cdid.detectors.registry import DETECTORS

from .rule import MIN_FRAMES
from .variants import make_type2, select_negative_variance, select_previous_prior

TYPES = {"Type-I": "type1", "Type-II": "type2"}
PAPER_SIZE = 512
_MAX_FRAME_RATE = (
    330  # frames a second: a fast detector needs no more than a slow one that it meets
)
_LOW_SNR_FRACTION = 1 / 4  # every frame has errors there, so few frames give a narrow interval
_DENSE_FRACTION = 1 / 4  # for the detectors of this package that invert a dense matrix

_trace, _frame_errors = cache(analysis.trace), cache(analysis.frame_errors)


class Reading(NamedTuple):
    """One way to fill in what the paper leaves open."""

    name: str
    has_sinc_pulse: bool = False
    doppler_scale: float = 1
    fallback: Callable | None = None  # for a negative variance, in place of the posterior


DEFAULT_READING = Reading("ours")
READINGS = {
    reading.name: reading
    for reading in (
        DEFAULT_READING,
        Reading("sinc pulse", has_sinc_pulse=True),
        Reading("half the Doppler", doppler_scale=0.5),
        Reading("previous prior", fallback=select_previous_prior),
        Reading("left negative", fallback=select_negative_variance),
    )
}


class Study:
    """The simulations for one run of the chapter, under one reading of the paper."""

    def __init__(self, chapter: book.Chapter, reading: Reading = DEFAULT_READING) -> None:
        self.chapter = chapter
        self.reading = reading
        self.parameters = parameters = chapter.values
        self.otfs = chapter.otfs
        self.sinc_link = replace(self.otfs, pulse="rrc", rolloff=0, pulse_span=8)
        self.channels = chapter.channels
        self.example, *self.other_channels = self.channels.values()
        self.low_doppler = min(parameters.max_doppler)
        self.high_doppler = max(parameters.max_doppler)
        self.snrs = sorted({parameters.low_snr_db, parameters.fading_snr_db})
        self.N0 = 10 ** (-parameters.snr_db / 10)
        self.channel_count = max(parameters.max_frames or 400, 8)  # for the inexpensive tests

    def get_link(self, channel: cdid.Channel) -> cdid.OTFS:
        """Proakis C needs a longer prefix than the run's link may have."""
        if channel is book.PROAKIS_C:
            return cdid.OTFS(cp_length=4, constellation=self.otfs.constellation)
        return self.otfs

    def draw_channels(self, k_max: float, count: int) -> list[cdid.Channel]:
        rng = np.random.default_rng(self.parameters.seed)
        return [self.chapter.rayleigh(k_max).draw(self.otfs, rng) for _ in range(count)]

    def trace_detector(self, name: str, channel: cdid.Channel) -> analysis.Trace:
        """Run a detector on a fixed channel, and record its MSE and its estimated variance."""
        frame_count = (4 if name == "type2" else 40) * self.parameters.trials
        case = self.get_link(channel), channel, self.N0, self.chapter.detector(name)
        return _trace(*case, self.parameters.iterations, frame_count, self.parameters.seed)

    def measure_mse(self, name: str, channel: cdid.Channel) -> np.ndarray:
        """Return the MSE (frames, iterations), with the recursions' lower limit on variances."""
        return np.maximum(self.trace_detector(name, channel).squared_error, 1e-10)

    def measure_lmmse_mse(self) -> np.ndarray:
        return self.measure_mse("type2-averaged", self.example)[:, 0]  # that iteration is LMMSE

    def count_errors(
        self,
        name: str | Callable,
        k_max: float,
        snr_db: float,
        *,
        on_grid: bool = False,
        link: cdid.OTFS | None = None,
        iterations: int | None = None,
        fraction: float = 1,
        seconds: float = 2,
        frame_count: int | None = None,
    ) -> np.ndarray:
        """Return the weighted bit errors (frames, iterations) on the random channel.

        Without a `frame_count`, it runs `fraction` of `max_frames`, or if that is None, the frames
        that the chapter's budget allows for `seconds`.
        """
        parameters = self.parameters
        link = link or (
            self.sinc_link if self.reading.has_sinc_pulse and not on_grid else self.otfs
        )
        fading = self.chapter.rayleigh(k_max * self.reading.doppler_scale, on_grid=on_grid)
        is_low_snr = snr_db <= parameters.low_snr_db
        if frame_count is None:
            scale = _LOW_SNR_FRACTION if is_low_snr else 1
            frame_count = self._choose_frame_count(
                name, link, fading, fraction * scale, seconds * scale
            )
        errors = _frame_errors(
            link,
            fading,
            self._resolve_detector(name),
            snr_db,
            iterations or parameters.iterations,
            frame_count,
            parameters.seed,
            parameters.workers,
            scheduler=parameters.scheduler,
            sampling="plain" if is_low_snr else "importance",
        )
        return next(iter(errors.values()))

    def _resolve_detector(self, name: str | Callable) -> str | Callable:
        if callable(name):
            return name
        detector = self.chapter.detector(name)
        if name == "type2" and self.reading.fallback:
            return make_type2(self.reading.fallback, "exact" if detector == "type2" else "cg")
        return detector

    def _choose_frame_count(
        self,
        name: str | Callable,
        link: cdid.OTFS,
        fading: cdid.Rayleigh,
        fraction: float,
        seconds: float,
    ) -> int:
        has_negative_variances = self.reading.fallback is select_negative_variance
        is_dense = callable(name) or (name == "type2" and has_negative_variances)
        if max_frames := self.parameters.max_frames:
            frame_count = int(max_frames * fraction * (_DENSE_FRACTION if is_dense else 1))
            return max(frame_count, min(max_frames, MIN_FRAMES))
        detector = DETECTORS["type2"] if is_dense else name
        (frame_count,) = self.chapter.allocate_frames(link, fading, [detector], seconds).values()
        frame_count = min(frame_count, int(_MAX_FRAME_RATE * seconds))
        return max(frame_count, MIN_FRAMES) if self.reading is DEFAULT_READING else frame_count
