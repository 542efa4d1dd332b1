"""Frames with known cells: zero padding, and an embedded pilot."""

import numpy as np

from cdid._validation import Array, validate_int, validate_type
from cdid.link.otfs import OTFS, require_dd_grid
from cdid.link.transforms import make_probe_vectors

_TAIL_THRESHOLD = 0.01  # -40 dB relative to the peak of the pulse's response


def _make_known_cells(otfs: OTFS, first_row: int, row_count: int, description: str) -> Array:
    """Return `known` with `row_count` delay rows of zeros from `first_row` on."""
    if row_count >= otfs.M:
        raise ValueError(
            f"{description} takes {row_count} of the M = {otfs.M} delay rows, which leaves no room "
            "for data. Use a larger M, or fewer such rows: by default they follow cp_length."
        )
    grid = np.full((otfs.N, otfs.M), np.nan, complex)
    grid[:, first_row : first_row + row_count] = 0
    return grid.ravel()


def zero_padding(otfs: OTFS, rows: int | None = None) -> Array:
    """Return the `known` of zero-padded OTFS, in which the last `rows` delay rows are zero.

    By default there are `cp_length` of them. Each of the N blocks in time then ends in that many
    zeros, so blocks do not interfere, and the prefix is zero too. A subclass of OTFS can use it
    if its transform does not mix delay rows, such as a Walsh-Hadamard transform across the blocks.

    >>> zero_padding(OTFS(M=4, N=1, cp_length=1)).real.tolist()
    [nan, nan, nan, 0.0]
    """
    validate_type("otfs", otfs, OTFS)
    row_count = otfs.cp_length if rows is None else validate_int("rows", rows, 0)
    known = _make_known_cells(otfs, otfs.M - row_count, row_count, "the padding")
    sent = otfs.get_waveform().transform.to_time(make_probe_vectors(1, otfs.size) * np.isnan(known))
    if not np.allclose(sent[0, known == 0], 0, atol=1e-5):
        raise ValueError(
            f"zero_padding needs the delay-Doppler grid, which {type(otfs).__name__} replaces "
            "with a transform that mixes the delay rows, so no block would end in zeros. To leave "
            "cells empty, pass as known MN entries: 0 in those cells, and NaN elsewhere."
        )
    return known


def _compute_default_guard(otfs: OTFS) -> int:
    # The pulse's response is zero at integer delays, and has its sidelobes between them.
    tails = np.abs(otfs.ambiguity(np.arange(2 * otfs.pulse_span) + 0.5, 0))
    tail_length = int(np.max(np.flatnonzero(tails > _TAIL_THRESHOLD), initial=0))
    max_guard = (otfs.M // 2 - 1) // 2  # leaves half of the frame for data
    return max(otfs.cp_length, min(otfs.cp_length + tail_length, max_guard))


def embedded_pilot(otfs: OTFS, guard: int | None = None) -> Array:
    """Return the `known` of a frame with one pilot between two guard bands.

    With L = `guard`, the first 2L + 1 delay rows are zero but for the pilot, in row L at
    Doppler 0. It has the energy that data in those rows would have had.

    By default L is `cp_length`. The "rrc" pulse adds the rows in which its tails exceed -40 dB,
    as long as half of the frame remains for data.

    >>> embedded_pilot(OTFS(M=4, N=3, cp_length=1)).real[:4].tolist()
    [0.0, 3.0, 0.0, nan]
    """
    require_dd_grid(validate_type("otfs", otfs, OTFS), "embedded_pilot")
    guard = _compute_default_guard(otfs) if guard is None else validate_int("guard", guard, 0)
    row_count = 2 * guard + 1
    known = _make_known_cells(otfs, 0, row_count, "the pilot with its guards")
    known[guard] = np.sqrt(row_count * otfs.N)
    return known


def get_pilot_doppler_limit(otfs: OTFS) -> float:
    """Return the Doppler index at which the pilot, sent once a block, aliases: about N/2."""
    return otfs.size / otfs.get_waveform().period / 2
