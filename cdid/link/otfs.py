"""The OTFS link of (1)-(9)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cdid._validation import (
    Array,
    make_rng,
    to_array,
    validate_bits,
    validate_choice,
    validate_finite,
    validate_float,
    validate_int,
    validate_type,
    validate_vector,
)
from cdid.link.channel import Channel, draw_complex_normal, stack_channels
from cdid.link.coding import ValidatedCode
from cdid.link.constellation import CONSTELLATIONS, Constellation
from cdid.link.taps import Taps
from cdid.link.transforms import make_custom_transform, make_fourier_transform, make_zak_transform
from cdid.link.waveform import PREFIXES, RectangularPulse, RootRaisedCosinePulse, Waveform

PULSES = ("rect", "rrc")
DENSE_LIMIT = 4096
SIZE_LIMIT = 2**22


@dataclass(frozen=True)
class OTFS:
    """A frame format: its size, prefix, constellation and pulse.

    A delay-Doppler (DD) vector has MN entries, at index ``doppler * M + delay``. Every DFT is
    unitary and symbols have unit energy, so the SNR is ``1 / noise_var``. A method that takes such
    a vector also takes a batch of shape (frames, MN), and then returns one.

    For another waveform, subclass it and override `to_time` and `to_dd` with a unitary pair. A
    sweep calls no other overridden method, so it refuses a subclass that has one.

    Parameters
    ----------
    M : int
        Delay bins (subcarriers).
    N : int
        Doppler bins (time slots).
    cp_length : int
        Samples of cyclic prefix. It must cover the longest delay.
    constellation : {"bpsk", "qpsk", "16qam", "64qam", "256qam"}
        "4qam" is "qpsk".
    pulse : {"rect", "rrc"}
        Rectangular, one sample long, or root-raised-cosine.
    rolloff : float
        Excess bandwidth of the "rrc" pulse, from 0 to 1.
    pulse_span : int
        Half the length of the "rrc" response, in samples: a path contributes only to taps less
        than ``2 * pulse_span`` samples from its delay. The pulse is exactly Nyquist at any span.
    prefix : {"frame", "symbol"}
        One prefix for the frame, as in the paper, or one for each of the N blocks, as in 5G. The
        channel keeps varying during them. Time zero is the first sample after the first prefix,
        and a Doppler index k stays k/(MN) cycles a sample.

    Examples
    --------
    A path half a sample late gives half its amplitude to each of two samples, and so loses
    half its energy.

    >>> OTFS().received_energy(Channel(gains=[1], delays=[0.5], dopplers=[0]))
    0.5
    """

    M: int = 32
    N: int = 16
    cp_length: int = 3
    constellation: str = "qpsk"
    pulse: str = "rect"
    rolloff: float = 0.25
    pulse_span: int = 4
    prefix: str = field(default="frame", kw_only=True)

    def __post_init__(self) -> None:
        M, N = validate_int("M", self.M, 1), validate_int("N", self.N, 1)
        if M * N > SIZE_LIMIT:
            raise ValueError(f"M * N must be at most {SIZE_LIMIT:,}, got {M} * {N} = {M * N:,}")
        vars(self).update(
            M=M,
            N=N,
            cp_length=validate_int("cp_length", self.cp_length, 0, M * N),
            constellation=validate_choice("constellation", self.constellation, CONSTELLATIONS),
            pulse=validate_choice("pulse", self.pulse, PULSES),
            rolloff=validate_float("rolloff", self.rolloff, 0, 1),
            pulse_span=validate_int("pulse_span", self.pulse_span, 1, 32),
            prefix=validate_choice("prefix", self.prefix, PREFIXES),
        )

    @property
    def size(self) -> int:
        """MN, the number of symbols in a frame."""
        return self.M * self.N

    @property
    def bits_per_frame(self) -> int:
        """The number of bits in a frame."""
        return self.get_constellation().bits_per_symbol * self.size

    @property
    def points(self) -> Array:
        """The constellation, Gray mapped. ``points[b]`` carries the bits of the number b."""
        return self.get_constellation().points.copy()

    def random_symbols(self, rng: Any = None) -> Array:
        """Draw a DD vector x of equally likely symbols. `rng` is a seed or a NumPy generator."""
        return make_rng(rng).choice(self.get_constellation().points, self.size)

    def modulate(self, bits: ArrayLike, known: ArrayLike | None = None) -> Array:
        """Map bits to a DD vector x. Each symbol's most significant bit comes first.

        With `known`, the bits fill the data cells in order, and the others take its values.

        >>> otfs = OTFS(M=2, N=2, constellation="16qam")
        >>> bits = [0, 0, 0, 1] + [1, 1, 0, 0] * 3
        >>> bool(otfs.modulate(bits)[0] == otfs.points[1])
        True
        >>> otfs.demodulate(otfs.modulate(bits)).tolist() == bits
        True
        """
        known = validate_known_cells(self, known)
        cells = np.full(self.size, np.nan, complex) if known is None else known
        is_data = np.isnan(cells)
        bit_count = self.get_constellation().bits_per_symbol * is_data.sum()
        bits = to_array("bits", bits, float, kinds="biuf")
        bits = bits[:, 0] if bits.shape == (bit_count, 1) else bits
        if bits.ndim > 2 or bits.shape[-1] != bit_count:
            raise ValueError(f"bits must hold {bit_count} bits a frame, got shape {bits.shape}")
        x = np.tile(cells, (*bits.shape[:-1], 1))
        x[..., is_data] = self.get_constellation().from_bits(validate_bits("bits", bits))
        return x

    def demodulate(self, x: ArrayLike, known: ArrayLike | None = None) -> Array:
        """Return the bits of the symbols nearest to x. With `known`, only of the data cells."""
        bits = self.get_constellation().decide_bits(validate_frames(self, "x", x))
        return bits[..., get_data_bit_index(self, validate_known_cells(self, known))]

    def to_time(self, x: ArrayLike) -> Array:
        """Apply the inverse Zak transform (1), which gives s from x, without the prefix."""
        return make_zak_transform(self.M, self.N).to_time(validate_frames(self, "x", x))

    def to_dd(self, r: ArrayLike) -> Array:
        """Apply the Zak transform (6), which gives y from the samples r, without the prefix."""
        return make_zak_transform(self.M, self.N).to_dd(validate_frames(self, "r", r))

    def transmit(
        self,
        x: ArrayLike,
        channel: Channel | Sequence[Channel],
        noise_var: float,
        rng: Any = None,
        waveform: str = "otfs",
    ) -> Array:
        """Send x through the channel, and return the y of (6).

        Parameters
        ----------
        x : array_like, shape (MN,) or (frames, MN)
        channel : Channel, or one for each frame
        noise_var : float
            N0, the complex noise variance per sample. Zero gives a frame without noise.
        rng : int or numpy.random.Generator, optional
        waveform : {"otfs", "ofdm"}
            With "ofdm", x and y hold N symbols of M subcarriers, for the OFDM detectors.
        """
        x = validate_frames(self, "x", x)
        noise_std = math.sqrt(validate_float("noise_var", noise_var, 0))
        channels = validate_channels(self, channel, x.size // self.size)
        taps = self.get_waveform(waveform).compute_taps(stack_channels(channels))
        transform = self.get_waveform(waveform).transform
        noise = noise_std * draw_complex_normal(make_rng(rng), x.size).reshape(-1, self.size)
        r = taps.apply(transform.to_time(np.atleast_2d(x))) + noise
        return transform.to_dd(r).reshape(x.shape)

    def channel_matrix(self, channel: Channel, domain: str = "time") -> Array:
        """Return the dense MN x MN channel matrix, for MN up to 4,096.

        `domain` is "time" for the G of (7), "frequency" for the H of (8), or "dd" for the
        matrix of (6).
        """
        require_dense(self, "channel_matrix")
        return self.get_waveform().compute_matrices(compute_taps(self, channel), domain)[0]

    def received_energy(self, channel: Channel) -> float:
        """Return the received energy per symbol: the squared Frobenius norm of G over MN."""
        return float(compute_taps(self, channel).compute_energy()[0])

    def ambiguity(self, delay: ArrayLike, doppler: ArrayLike) -> Array:
        """Evaluate the pulse's ambiguity function (4) at broadcast delay and Doppler indices."""
        delay, doppler = np.broadcast_arrays(delay, doppler)
        return self._pulse.compute_ambiguity(
            validate_vector("delay", delay.ravel(), float),
            validate_vector("doppler", doppler.ravel(), float) / self.size,
        ).reshape(delay.shape)

    def get_constellation(self) -> Constellation:
        return CONSTELLATIONS[self.constellation]

    def get_waveform(self, name: str = "otfs") -> Waveform:
        return self._waveforms[validate_choice("waveform", name, self._waveforms)]

    @cached_property
    def _pulse(self) -> RectangularPulse | RootRaisedCosinePulse:
        if self.pulse == "rect":
            return RectangularPulse()
        return RootRaisedCosinePulse(self.rolloff, 2 * self.pulse_span)

    @cached_property
    def _waveforms(self) -> dict[str, Waveform]:
        is_custom = (type(self).to_time, type(self).to_dd) != (OTFS.to_time, OTFS.to_dd)
        transform = make_custom_transform(self) if is_custom else make_zak_transform(self.M, self.N)
        layout = self.M, self.N, self.cp_length, self._pulse
        return {
            "otfs": Waveform(transform, self.prefix, *layout),
            "ofdm": Waveform(make_fourier_transform(self.M), "symbol", *layout),
        }


def get_tap_delays(otfs: OTFS, longest_delay: float) -> range:
    """Return the delays of the taps that paths from 0 to `longest_delay` can contribute to."""
    duration = otfs.get_waveform().pulse.duration
    return range(1 - duration, math.ceil(longest_delay) + duration)


def compute_taps(otfs: OTFS, channel: Channel) -> Taps:
    """Validate `channel`, and return its taps as a batch of one frame."""
    channels = validate_channels(otfs, validate_type("channel", channel, Channel), 1)
    return otfs.get_waveform().compute_taps(stack_channels(channels))


def validate_channels(otfs: OTFS, channel: Any, frame_count: int) -> list[Channel]:
    """Return a channel for each frame, given one for all frames or a sequence of them."""
    if not isinstance(channel, list | tuple):
        return validate_channels(otfs, [channel], 1) * frame_count
    if len(channel) != frame_count:
        raise ValueError(
            f"channel must be one Channel or {frame_count}, one a frame; got {len(channel)}"
        )
    channels = [validate_type("channel", item, Channel) for item in channel]
    require_prefix(otfs, max(max(item.delays.tolist()) for item in channels))
    return channels


def require_prefix(otfs: OTFS, longest_delay: float) -> None:
    if longest_delay > otfs.cp_length:
        raise ValueError(
            f"a delay of {longest_delay:g} samples is past the cyclic prefix: cp_length is "
            f"{otfs.cp_length} and must be at least {math.ceil(longest_delay)}"
        )


def require_dd_grid(otfs: OTFS, feature: str) -> None:
    if not otfs.get_waveform().transform.is_zak:
        raise ValueError(
            f"{feature} needs the delay-Doppler grid, which {type(otfs).__name__} replaces with "
            "its own to_time and to_dd"
        )


def require_dense(otfs: OTFS, feature: str) -> None:
    if otfs.size > DENSE_LIMIT:
        raise ValueError(
            f"{feature} needs a dense MN x MN matrix, which is limited to MN = {DENSE_LIMIT:,}; "
            f"this frame has MN = {otfs.size:,}. The detectors 'type2-fast', 'type2-damped' "
            "and 'type2-averaged' need no such matrix and work at any size."
        )


def _validate_shape(otfs: OTFS, name: str, value: ArrayLike, allow_batch: bool) -> Array:
    array = to_array(name, value, complex)
    array = array[:, 0] if array.shape == (otfs.size, 1) else array
    if array.ndim <= (2 if allow_batch else 1) and array.size and array.shape[-1] == otfs.size:
        return array
    raise ValueError(
        f"{name} must be a vector of MN = {otfs.size} entries for each frame, got shape "
        f"{array.shape}. For an M x N grid, delay by Doppler, pass {name}.ravel(order='F')."
    )


def validate_frames(otfs: OTFS, name: str, value: ArrayLike) -> Array:
    """Return a finite copy of shape (MN,) or (frames, MN). A column counts as a vector."""
    return validate_finite(name, _validate_shape(otfs, name, value, allow_batch=True))


def validate_known_cells(otfs: OTFS, known: ArrayLike | None) -> Array | None:
    """Return a validated copy of `known`, or None if every cell carries data."""
    if known is None:
        return None
    cells = _validate_shape(otfs, "known", known, allow_batch=False)
    is_data = np.isnan(cells)
    if not is_data.any():
        raise ValueError("known leaves no room for data: it must be NaN in each data cell")
    validate_finite("known", np.where(is_data, 0, cells))
    return None if is_data.all() else np.where(is_data, np.nan, cells)


def get_data_bit_index(otfs: OTFS, known: Array | None) -> Array | slice:
    """Return the index that selects the data cells' bits. `known` must be validated."""
    bits_per_symbol = otfs.get_constellation().bits_per_symbol
    return slice(None) if known is None else np.isnan(known).repeat(bits_per_symbol)


def validate_code(otfs: OTFS, known: Array | None, code: Any) -> ValidatedCode | None:
    """Return None for no code, or else `code`, whose codeword must fill the data cells."""
    symbol_count = otfs.size if known is None else int(np.isnan(known).sum())
    bit_count = symbol_count * otfs.get_constellation().bits_per_symbol
    return None if code is None else ValidatedCode(code, bit_count)
