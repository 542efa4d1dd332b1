"""What a channel code adds to a frame's time, and to a sweep's memory."""

import tracemalloc
from functools import partial

from detectors import format_comparison
from timing import PAPER, Detail, measure_frame_time, run_interleaved

import cdid

CODE = cdid.ConvolutionalCode(PAPER.bits_per_frame)


def measure_peak_bytes(frames):
    """The sweep frees a large block at its start, which would hide anything smaller."""
    held = []

    def record_memory(frames):
        held.append(tracemalloc.get_traced_memory()[0])
        return frames.y

    tracemalloc.start()
    measure_frame_time(record_memory, frames, code=CODE)
    tracemalloc.stop()
    return max(held)


def generate_rows():
    jobs = {
        "uncoded": partial(measure_frame_time, "type2-damped", 1024),
        "type2-damped": partial(measure_frame_time, "type2-damped", 256, code=CODE),
        "type2-turbo": partial(measure_frame_time, "type2-turbo", 160, code=CODE),
    }
    t = run_interleaved(jobs, rounds=9)
    for name in ("type2-damped", "type2-turbo"):
        title = f"Coded `{name}`, against uncoded `type2-damped`"
        yield format_comparison(title, t[name], t["uncoded"])
    few, many = measure_peak_bytes(2000) / 1e6, measure_peak_bytes(20_000) / 1e6
    title = Detail("Memory that a coded sweep holds, 20,000 frames against 2,000")
    yield title, f"{many:.0f} MB against {few:.0f} MB"
