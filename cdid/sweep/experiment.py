"""The settings that determine a sweep's frames, and their validation."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cdid._validation import (
    MEMORY_BYTES,
    Array,
    validate_choice,
    validate_float,
    validate_int,
    validate_type,
)
from cdid.detectors.base import Detector, LinkConfig
from cdid.detectors.channel_estimation import ChannelEstimator, TapModel
from cdid.detectors.lmmse.banded import choose_batch_size
from cdid.link.channel import Channel
from cdid.link.coding import ValidatedCode
from cdid.link.fading import FadingModel, FixedChannel
from cdid.link.otfs import OTFS, validate_code, validate_known_cells
from cdid.sweep.importance import require_rayleigh_paths

SNR_RANGE = (-100, 150)
ESTIMATION_PASSES = {"pilot": 0, "data-aided": 2}  # detector passes that refine the channel, by csi
_FRAME_LIMIT = 10**11  # about a year of one core, at the paper's frame size
# Frames are drawn and sent in batches, by code that calls none of these methods.
_BYPASSED_METHODS = {
    OTFS: (
        *("transmit", "modulate", "demodulate", "random_symbols", "points", "bits_per_frame"),
        *("channel_matrix", "received_energy", "ambiguity"),
    ),
    FadingModel: ("draw",),
}


@dataclass(frozen=True, eq=False)
class Experiment:
    """The arguments of `ber_sweep` that determine each frame and what its receiver knows."""

    otfs: OTFS
    fading: FadingModel
    seed: int
    sampling: str
    known: Array | None
    csi: str
    channel_nmse: float
    code: ValidatedCode | None

    @property
    def link_config(self) -> LinkConfig:
        is_estimated = self.csi in ESTIMATION_PASSES
        return LinkConfig(self.otfs, self.fading, self.known, self.code, is_estimated)

    @cached_property
    def estimator(self) -> ChannelEstimator | None:
        """The channel estimator, or None if the receiver is given the channel."""
        if self.csi not in ESTIMATION_PASSES:
            return None
        otfs, fading = self.otfs, self.fading
        doppler_range = fading.largest_doppler(otfs), fading.doppler_offset(otfs)
        model = TapModel(otfs, fading.longest_delay(otfs), *doppler_range)
        return ChannelEstimator(model, self.known, self.code)

    @cached_property
    def data_mask(self) -> Array:
        """Whether each cell carries data, shape (MN,)."""
        return np.ones(self.otfs.size, bool) if self.known is None else np.isnan(self.known)

    @cached_property
    def bit_count(self) -> int:
        """The message bits in a frame."""
        if self.code:
            return self.code.k
        return int(self.data_mask.sum()) * self.otfs.get_constellation().bits_per_symbol

    @property
    def snr_over_ebn0_db(self) -> float:
        """Es/Eb in dB, where Eb is the frame's energy, with its pilots, over its message bits."""
        pilot_energy = 0 if self.known is None else np.nansum(np.abs(self.known) ** 2)
        return 10 * math.log10(self.bit_count / (self.data_mask.sum() + pilot_energy))

    def validate_detectors(self, detectors: Mapping[str, Detector]) -> None:
        """Raise a ValueError if one of `detectors` or the channel estimator cannot run here."""
        for detector in detectors.values():
            detector.require(self.link_config)
        _ = self.estimator  # its constructor refuses a missing pilot or too large a Doppler index

    def choose_batch_size(self, detectors: Iterable[Detector]) -> int:
        """Return the number of frames to draw at once for these detectors."""
        size = choose_batch_size(self.otfs, self.fading.longest_delay(self.otfs))
        limits = [detector.limit_batch_size(self.otfs, size) for detector in detectors]
        return min(limits, default=size)


def make_experiment(
    otfs: OTFS,
    fading: FadingModel | Channel,
    seed: int = 0,
    sampling: str = "plain",
    known: ArrayLike | None = None,
    csi: str = "perfect",
    channel_nmse: float = 0,
    code: Any = None,
) -> Experiment:
    """Validate these arguments of `ber_sweep`, and return them as an `Experiment`."""
    if isinstance(fading, Channel):
        fading = FixedChannel(fading)
    validate_type("fading (a fading model or a Channel)", fading, FadingModel)  # type: ignore[type-abstract]
    check_overrides(otfs, fading)
    fading.draw(otfs, rng=0)  # refuses delays past the prefix
    otfs.get_waveform()  # refuses a transform that is not unitary
    seed = validate_int("seed", seed, 0)
    sampling = validate_choice("sampling", sampling, ("plain", "importance"))
    if sampling == "importance":
        require_rayleigh_paths(fading)
    known = validate_known_cells(otfs, known)
    csi = validate_choice("csi", csi, ("perfect", "informed", *ESTIMATION_PASSES))
    nmse = validate_float("channel_nmse", channel_nmse, 0, 100)
    if csi in ESTIMATION_PASSES and nmse:
        raise ValueError(
            f"csi={csi!r} estimates the channel, so channel_nmse must be 0, got {nmse}"
        )
    code = validate_code(otfs, known, code)
    return Experiment(otfs, fading, seed, sampling, known, csi, nmse, code)


def check_overrides(*parts: OTFS | FadingModel) -> None:
    """Raise a ValueError if a subclass overrides a method that the simulation does not call."""
    overridden = [
        f"{type(part).__name__}.{name}"
        for part in parts
        for base, names in _BYPASSED_METHODS.items()
        for name in names
        if isinstance(part, base) and getattr(type(part), name) is not getattr(base, name)
    ]
    if overridden:
        raise ValueError(
            f"the simulation would ignore the override of {', '.join(overridden)}. It calls only "
            "to_time and to_dd of OTFS, and draw_paths of a fading model, so override those. For a "
            "receiver impairment, wrap the detector, as the page on extending shows."
        )


def validate_frame_count(name: str, value: Any, low: int = 1, bytes_per_frame: float = 0) -> int:
    """Return a frame count that can be computed, and whose results fit in memory."""
    frame_count = validate_int(name, value, low)
    limit, reason = _FRAME_LIMIT, "more would take years"
    if bytes_per_frame * limit > MEMORY_BYTES:
        limit, reason = int(MEMORY_BYTES / bytes_per_frame), "more would not fit in memory"
    if frame_count > limit:
        raise ValueError(f"{name} must be at most {limit:,}, since {reason}; got {frame_count:,}")
    return frame_count
