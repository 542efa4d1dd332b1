"""The convolutional code, and the validation of a user's code. An LLR is ln P(0)/P(1)."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cdid._kernels.bcjr import run_bcjr
from cdid._validation import (
    Array,
    to_array,
    validate_bits,
    validate_bool,
    validate_finite,
    validate_int,
    validate_vector,
)
from cdid.link.transforms import make_probe_vectors

LLR_LIMIT = 30.0  # a decoder's input is clipped to this magnitude
_TIE_TOLERANCE = 1e-9  # a smaller LLR's sign is rounding error, which differs between machines
_MAX_GENERATOR = 0o1777
_MAX_GENERATOR_COUNT = 8  # the product of more outputs' odds could underflow
_PUNCTURING_HINT = "The book's page on extending shows how to puncture a code to any n."


def _format_octal(generators: Sequence[int]) -> str:
    return str(tuple(map(oct, generators))).replace("'", "")


def _compute_polynomial_gcd(a: int, b: int) -> int:
    """Return the greatest common divisor of two polynomials over GF(2), given as bit masks."""
    while a and b:
        a, b = sorted((a, b))
        b ^= a << b.bit_length() - a.bit_length()
    return a | b


def estimate_free_distance(generators: Sequence[int]) -> int:
    """Return the minimum codeword weight over 10-bit messages, or 0 for a catastrophic code."""
    if reduce(_compute_polynomial_gcd, generators).bit_count() > 1:
        return 0
    shifts = np.arange(max(generators).bit_length())[:, None, None]
    taps = np.array(generators)[:, None] >> shifts & 1
    codewords = np.bitwise_xor.reduce(taps * np.arange(1, 2**10, 2) << shifts)
    return int(np.bitwise_count(codewords).sum(axis=0).min())


def _format_octal_hint(generators: Sequence[int]) -> str:
    """Suggest the decimal digits as octal if that code is stronger, or as strong and shorter."""
    if max(generators) >= 10_000 or {"8", "9"} & set(str(generators)):
        return ""
    octal = [int(str(generator), 8) for generator in generators]
    score, octal_score = (
        (estimate_free_distance(code), -max(code).bit_length()) for code in (generators, octal)
    )
    if octal_score[0] and (octal_score > score or max(generators) > _MAX_GENERATOR):
        return f" Generators are printed in octal: did you mean {_format_octal(octal)}?"
    return ""


def _validate_generators(value: Any, refuse_weak_code: bool) -> tuple[int, ...]:
    values = validate_vector("generators", value, float)
    generators = tuple(validate_int("each of generators", item, 1) for item in values)
    validate_int("the number of generators", len(generators), 1, _MAX_GENERATOR_COUNT)
    validate_int("the largest of generators", max(generators), 2)
    subject = f"generators {generators} are {_format_octal(generators)}"
    hint = _format_octal_hint(generators)
    if max(generators) > _MAX_GENERATOR:
        raise ValueError(f"{subject}, and each must be at most {_MAX_GENERATOR:#o}.{hint}")
    is_catastrophic = estimate_free_distance(generators) == 0
    if refuse_weak_code and (is_catastrophic or hint):
        defect = "a catastrophic code" if is_catastrophic else "a weak code for its length"
        raise ValueError(f"{subject}, {defect}.{hint} To use it as it is, pass validate=False.")
    return generators


def _validate_rows(name: str, value: Any, length: int) -> Array:
    rows = to_array(name, value, float, kinds="biuf")
    if rows.ndim > 2 or rows.shape[-1] != length:
        raise ValueError(f"{name} must have shape (frames, {length}), got {rows.shape}")
    return rows


@dataclass(frozen=True)
class ConvolutionalCode:
    """A terminated convolutional code with a fixed random interleaver, decoded by BCJR.

    Each method takes a single word, or a batch with one in each row. LLRs are clipped to +-30.

    Parameters
    ----------
    n : int
        The codeword length, which must equal a frame's number of data bits.
    generators : tuple of int
        One for each output, in octal as in print: ``(0o133, 0o171)``, not ``(133, 171)``. The
        most significant bit of the largest one multiplies the newest message bit.
    validate : bool
        Refuse a catastrophic code, in which a few channel errors can cause any number of
        decoding errors, and generators whose decimal digits give a better code as octal.

    Examples
    --------
    >>> code = ConvolutionalCode(n=20)
    >>> llr = 4.0 - 8 * code.encode([1, 0, 1, 1])
    >>> llr[:3] *= -1
    >>> code.k, code.decode(llr).tolist()
    (4, [1, 0, 1, 1])
    """

    n: int
    generators: tuple[int, ...] = (0o133, 0o171)
    validate: bool = field(default=True, kw_only=True, compare=False, repr=False)

    def __post_init__(self) -> None:
        generators = _validate_generators(self.generators, validate_bool("validate", self.validate))
        name = "n, the coded bits in a frame,"
        n = validate_int(name, self.n, len(generators) * max(generators).bit_length())
        if n % len(generators):
            raise ValueError(
                f"{name} must be a multiple of the {len(generators)} generators, got {n}. "
                f"Choose a frame whose M or N is such a multiple. {_PUNCTURING_HINT}"
            )
        vars(self).update(n=n, generators=generators)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self.n}, generators={_format_octal(self.generators)})"

    @property
    def k(self) -> int:
        """The number of message bits in a codeword, without the zero tail that terminates it."""
        return self.n // len(self.generators) - self._memory

    @cached_property
    def interleaver(self) -> Array:
        """Bit i of a codeword is the encoder's output number ``interleaver[i]``."""
        return np.argsort(np.random.PCG64(0).random_raw(self.n), kind="stable")

    @cached_property
    def _deinterleaver(self) -> Array:
        return np.argsort(self.interleaver)

    @property
    def _memory(self) -> int:
        return max(self.generators).bit_length() - 1

    @cached_property
    def _output_bits(self) -> Array:
        """The output (generators, branches) for each register value, whose bit 0 is the newest."""
        lags = np.arange(self._memory + 1)
        taps = np.array(self.generators)[:, None] >> lags[::-1] & 1
        return taps @ (np.arange(2 << self._memory) >> lags[:, None] & 1) % 2

    def encode(self, bits: ArrayLike) -> Array:
        """Encode message bits (frames, k) to coded bits (frames, n)."""
        message = validate_bits("bits", _validate_rows("bits", bits, self.k)).astype(int)
        register = np.zeros((*message.shape[:-1], self.k + self._memory), int)
        for lag in range(self._memory + 1):
            register[..., lag : lag + self.k] += message << lag
        coded = self._output_bits.T[register].reshape(*message.shape[:-1], self.n)
        return coded.take(self.interleaver, axis=-1)

    def decode(self, llr: ArrayLike) -> Array:
        """Return the most probable value of each message bit (frames, k), from LLRs (frames, n).

        A tie, which is common if all LLRs have the same magnitude, gives 0.
        """
        input_bits = np.arange(2 << self._memory)[None] & 1
        posterior = self._compute_posterior_llr(llr, input_bits)[..., : self.k]
        return (posterior < -_TIE_TOLERANCE).astype(int)

    def refine(self, llr: ArrayLike) -> Array:
        """Return the coded bits' posterior LLRs (frames, n), given their LLRs and the code."""
        return self._compute_posterior_llr(llr, self._output_bits).take(self.interleaver, axis=-1)

    def _compute_posterior_llr(self, llr: ArrayLike, target_bits: Array) -> Array:
        """Return the posterior LLRs of `target_bits` (targets, branches) at each trellis step."""
        llr = validate_finite("llr", _validate_rows("llr", llr, self.n).clip(-LLR_LIMIT, LLR_LIMIT))
        step_count = self.k + self._memory
        odds = np.exp(-llr.take(self._deinterleaver, axis=-1))
        odds = odds.reshape(-1, step_count, len(self.generators))
        output_bits, target_bits = self._output_bits.astype(float), target_bits.astype(float)
        posterior = np.empty((len(odds), step_count, len(target_bits)))
        for frame in range(len(odds)):
            run_bcjr(odds[frame], output_bits, target_bits, posterior[frame])
        return -np.log(posterior).reshape(*llr.shape[:-1], step_count * len(target_bits))


class ValidatedCode:
    """A wrapper that checks any object with `n`, `k`, `encode`, `decode` and optionally `refine`.

    It tests a user's decoder once on noiseless codewords, and validates every result's shape.
    """

    def __init__(self, code: Any, data_bit_count: int) -> None:
        if missing := [name for name in ("n", "k", "encode", "decode") if not hasattr(code, name)]:
            raise TypeError(
                f"code must have n, k, encode and decode; {reprlib.repr(code)} lacks "
                f"{', '.join(missing)}"
            )
        self._code = code
        self.n = validate_int("code.n", code.n, 1)
        if self.n != data_bit_count:
            raise ValueError(
                f"a frame carries one codeword, but code.n is {self.n} and the frame has "
                f"{data_bit_count} data bits. {_PUNCTURING_HINT}"
            )
        self.k = validate_int("code.k", code.k, 1, self.n)
        if type(code) is not ConvolutionalCode:
            self._check_decode()

    @cached_property
    def can_refine(self) -> bool:
        """Whether the code has `refine`. It is tested here, so only its users fail on a defect."""
        has_refine = hasattr(self._code, "refine")
        if has_refine and type(self._code) is not ConvolutionalCode:
            self._check_refine()
        return has_refine

    def _make_noiseless_probe(self) -> tuple[Array, Array]:
        """Return two messages, and LLRs of their codewords with every sign correct."""
        messages = (make_probe_vectors(2, self.k).real > 0).astype(int)
        return messages, 8.0 * (1 - 2 * self.encode(messages))

    def _check_decode(self) -> None:
        messages, llr = self._make_noiseless_probe()
        if error_count := np.sum(self.decode(llr) != messages):
            is_inverted = np.array_equal(self.decode(-llr), messages)
            hint = " It makes no error if their sign is reversed: give your decoder -llr."
            raise ValueError(
                f"code.decode gets {error_count} of {messages.size} bits wrong in words without "
                "noise. It must return the message of code.encode, from LLRs ln P(0)/P(1) in the "
                f"order of the coded bits.{hint if is_inverted else ''}"
            )

    def _check_refine(self) -> None:
        llr = self._make_noiseless_probe()[1][0]
        # If only one bit has a non-zero LLR, its posterior is at least that LLR.
        indices = np.linspace(0, self.n - 1, 5, dtype=int)
        single_bit_llr = llr * (np.arange(self.n) == indices[:, None])
        with np.errstate(all="ignore"):
            ratios = self._call_method("refine", np.vstack([single_bit_llr, llr]), self.n) / llr
        single_bit_ratio = np.median(ratios[:-1, indices].diagonal())
        if min(single_bit_ratio, np.median(ratios[-1])) < -0.1:
            raise ValueError(
                "code.refine reverses the signs of a word without noise. It must take and return "
                "LLRs ln P(0)/P(1)."
            )
        if single_bit_ratio < 0.1:
            raise ValueError(
                "code.refine returns only the extrinsic part: a bit's own LLR is missing from "
                "its result. Return the posterior, which is llr plus that part."
            )

    def encode(self, bits: Array) -> Array:
        coded = self._call_method("encode", bits.copy(), self.n)
        return validate_bits("the bits of code.encode", coded)

    def decode(self, llr: Array) -> Array:
        message = self._call_method("decode", llr.clip(-LLR_LIMIT, LLR_LIMIT), self.k)
        return validate_bits("the bits of code.decode", message)

    def compute_extrinsic_llr(self, llr: Array) -> Array:
        """Return the posterior LLRs of `refine` minus its input."""
        llr = llr.clip(-LLR_LIMIT, LLR_LIMIT)
        posterior = self._call_method("refine", llr.copy(), self.n).clip(-700, 700)
        return validate_finite("the LLRs of code.refine", posterior) - llr

    def _call_method(self, name: str, rows: Array, result_length: int) -> Array:
        try:
            result = getattr(self._code, name)(rows)
        except Exception as error:
            raise ValueError(f"code.{name} failed: {type(error).__name__}: {error}") from error
        result = to_array(f"the result of code.{name}", result, float, kinds="biuf")
        if result.shape != (expected := (len(rows), result_length)):
            raise ValueError(f"code.{name} must return the shape {expected}, got {result.shape}")
        return result
