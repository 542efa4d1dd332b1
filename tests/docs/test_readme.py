"""The README's example runs, and the figures that it repeats are the stored ones."""

import re
import runpy
from pathlib import Path

from PIL import Image

from cdid import analysis, book

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text(encoding="utf-8")
PROSE = " ".join(README.split())


def test_the_example(tmp_path, monkeypatch):
    (example,) = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    names = {}
    monkeypatch.chdir(tmp_path)
    exec(example, names)
    needed = analysis.snr_at(names["table"], ber=1e-2).set_index("detector").snr_db
    assert 6 < needed["mfb"] < needed["type2-row"] < needed["linear"] < 18
    assert (tmp_path / "ber.pdf").read_bytes().startswith(b"%PDF")


def test_the_headline_figures_are_the_stored_ones():
    rows = book.stored_results("ber").query(
        "channel == 'random' and iteration == 5 and snr_db == 16"
    )
    for detector in ["type1", "type2-fast", "type2-damped"]:
        label = detector.removesuffix("-fast")
        pair = rows[rows.detector == label].sort_values("max_doppler").itertuples()
        low, high = (f"{row.ber:.4f} ± {(row.ber_high - row.ber_low) / 2:.4f}" for row in pair)
        assert f"| `{detector}` | {low} | {high} |" in PROSE


def test_the_picture_shows_the_stored_results():
    """On failure, run the script again."""
    script = runpy.run_path(str(ROOT / "book/ber_preview.py"))
    with Image.open(script["PICTURE"]) as picture:
        drawn = picture.info["Description"]
    assert drawn.splitlines() == script["select_points"]().to_csv(index=False).splitlines()


def test_the_distances_from_the_optimum_are_the_stored_ones():
    rows = book.stored_results("optimum").query("snr_db == 16 and iteration == 5")
    ber = rows.pivot(index="max_doppler", columns="detector", values="ber")
    assert "a quarter more errors than" in PROSE and "about twice those" in PROSE
    assert (ber["type2-damped"] / ber["map-bound"]).between(1.2, 1.3).all()
    assert (ber["map-bound"] / ber["mfb"]).round().tolist() == [2, 2]


def test_every_link_leads_to_a_file():
    targets = re.findall(r"\]\((?!https:)([^)]+)\)", README)
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []


def test_the_leads_over_ofdm_are_the_stored_ones():
    def compute_gap_db(table, rate, detector):
        needed = analysis.snr_at(table, rate).set_index("detector").snr_db
        return needed["ofdm-lmmse"] - needed[detector]

    uncoded = compute_gap_db(book.stored_results("your_link"), 1e-3, "type2-damped")
    assert f"over {int(uncoded)} dB without a code" in PROSE
    for name, rate in [("ldpc", "1/2"), ("ldpc-high-rate", "3/4")]:
        coded = book.stored_results("coding", name)
        by_frame = coded.assign(ber=coded.fer, ber_low=coded.fer_low, ber_high=coded.fer_high)
        assert f"{compute_gap_db(by_frame, 0.1, 'type2-turbo'):.0f} dB at rate {rate}" in PROSE
