"""Parameter files as people save them."""

import pytest

from cdid._files.parameters import read_parameters
from cdid.book import parameters

YAML = """\
# Réglages
snr_db: 0:2:6
seed: 010
max_frames:\t1e5  # enough
precision: 1e-4
max_doppler: [0.2, 1:2]
detectors:
\t- Type1
\t- MFB
fractional_delay: no
scheduler: ~
checkpoint: no
constellation: 16-QAM
"""
JSON = """{
\t"snr_db": "0:2:6", "seed": 10, "max_frames": 1e5, "precision": 1e-4, "max_doppler": [0.2, 1, 2],
\t"detectors": ["Type1", "MFB"], "fractional_delay": false, "scheduler": null, "checkpoint": "no",
\t"constellation": "16-QAM"
}"""
EXPECTED = {
    "snr_db": [0, 2, 4, 6],
    "seed": 10,
    "max_frames": 100_000,
    "precision": 0.0001,
    "max_doppler": [0.2, 1, 2],
    "detectors": ["type1", "mfb"],
    "fractional_delay": False,
    "scheduler": None,
    "checkpoint": "no",
    "constellation": "16qam",
}


@pytest.mark.parametrize("text", [YAML, JSON], ids=["yaml", "json"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_values_mean_what_was_typed(tmp_path, text, line_end, encoding):
    file = tmp_path / "sweep.txt"
    file.write_bytes(text.replace("\n", line_end).encode(encoding))
    assert parameters.parse_parameters("ber", read_parameters(file)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected a line such as"),
        ("seed=3", "expected a line such as"),
        ("[1, 2]", "expected a line such as"),
        ("seed: 1\nM: 4\nseed: 2", "seed is given twice"),
        ('{"seed": 1, "seed": 2}', "seed is given twice"),
        ("M: 4\nprecision:\n", "line 2: precision has no value"),
        ("M: 4\nsnr_db: [0, 5\n", "neither YAML nor JSON.*line 3"),
        ("M: 4\n---\nM: 8\n", "single document.*line 2"),
        ("ber:\n  M: 4\n", "line 1: expected a single value or a flat list"),
        ("snr_db: &a [*a]", "line 1: expected a single value or a flat list"),
        ("M: \x07", "special characters"),
        pytest.param("[" * 500 + "]" * 500 + "#", "recursion", id="deep"),
        pytest.param("#" * (10**6 + 1), "the limit is 1 MB", id="large"),
    ],
)
def test_a_refusal_names_file_and_cause(tmp_path, text, message):
    file = tmp_path / "sweep.yml"
    file.write_text(text)
    with pytest.raises(ValueError, match=f"(?s)sweep.yml.*{message}"):
        read_parameters(file)
