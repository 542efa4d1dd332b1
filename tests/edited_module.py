"""A user's module with one object of each kind, and edits that the trial frames do not reveal."""

import importlib
import os

import cdid

SOURCE = """
from dataclasses import dataclass
import numpy as np
import cdid

VOTES = 1
FADED_GAIN = 0.5
SHIFT = 0

class Code:
    n, k = 64, 16
    def encode(self, bits):
        return np.tile(bits, 4)
    def decode(self, llr):
        return llr.reshape(-1, 4, 16)[:, :VOTES].sum(axis=1) < 0

@dataclass(frozen=True)
class Fading(cdid.FadingModel):
    powers = np.ones(1)
    def longest_delay(self, otfs):
        return 0
    def draw_paths(self, otfs, rng):
        is_faded = 0.1 < rng.random() < 0.2  # in neither trial frame
        return np.array([FADED_GAIN if is_faded else 3.0]), np.zeros(1), np.zeros(1)

class Link(cdid.OTFS):
    def to_time(self, x):
        return np.roll(x, SHIFT, axis=-1)
    def to_dd(self, r):
        return np.roll(r, -SHIFT, axis=-1)

def detect(frames):
    return frames.y * np.where(frames.energy < 1, 1, 1)[:, None]
"""
EDITS = {
    "code": ("VOTES = 1", "VOTES = 4"),
    "fading": ("FADED_GAIN = 0.5", "FADED_GAIN = 0.2"),
    "transform": ("SHIFT = 0", "SHIFT = 5"),
    "detector": ("< 1, 1, 1", "< 1, -1, 1"),
}


def write_module(path, source):
    """Advance the modification time, or Python would reuse the bytecode of a file of equal size."""
    modified = path.stat().st_mtime + 2 if path.exists() else 0
    path.parent.mkdir(exist_ok=True)
    path.write_text(source)
    os.utime(path, (modified, modified))
    importlib.invalidate_caches()


def count_bit_errors(module, **options):
    defaults = {"detectors": module.detect, "code": module.Code(), "snr_db": 6, "iterations": 1}
    defaults |= {"max_frames": 200, "precision": None, "progress": False}
    return cdid.ber_sweep(module.Link(8, 4), module.Fading(), **defaults | options).bit_errors[0]


def check_reloaded_edits(path, **options):
    """Assert that workers ignore each edit while it is only saved, and follow it once reloaded."""
    write_module(path, source := SOURCE)
    module = importlib.import_module(path.stem)
    for kind, edit in EDITS.items():
        before = count_bit_errors(module, workers=1)
        write_module(path, source := source.replace(*edit))
        assert count_bit_errors(module, **options) == before, kind
        importlib.reload(module)
        after = count_bit_errors(module, **options)
        assert after == count_bit_errors(module, workers=1) != before, kind
