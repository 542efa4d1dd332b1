"""Time each chapter's rerun with another seed, and say how deep `ber` and `claims` then are.

``python reruns.py [CHAPTER ...]``, on two idle cores, rewrites those rows of the performance page.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
from timing import measure_seconds

from cdid.book import catalog, stored_results

TABLE = Path(__file__).parents[2] / "book" / "reference" / "performance-reruns.txt"
LARGER = {"M": 64, "constellation": "16qam"}
# For each chapter, the settings of its runs on the larger frame.
ON_LARGER = {"ber": {"snr_db": "6:4:30", "study_snr_db": 22}, "claims": {}}


def run_chapter(chapter, settings):
    """The seconds that the command takes in an empty directory, and its main table."""
    options = [f"--set={name}={value}" for name, value in ({"seed": 1} | settings).items()]
    with tempfile.TemporaryDirectory() as directory:
        command = [sys.executable, "-m", "cdid", "run", chapter, *options, "-o", directory]
        quiet = {"stdout": subprocess.DEVNULL, "check": True}
        took = measure_seconds(partial(subprocess.run, [*command, "--set=progress=no"], **quiet))
        return took, pd.read_csv(Path(directory) / f"{chapter}.csv")


def describe_type2_precision(table, snr_db):
    """Type-II's widest interval, and whether it is told from Type-I at the highest Doppler."""
    last = table.query("channel == 'random' and iteration == iteration.max()")
    last = last[last.snr_db == snr_db]
    type2 = last[last.detector == "type2"]
    width = ((type2.ber_high - type2.ber_low) / (2 * type2.ber)).max()
    both = last.query("max_doppler == max_doppler.max() and detector in ['type1', 'type2']")
    ranked = "ranked" if both.ber_high.min() < both.ber_low.max() else "not ranked"
    return f"Type-II to ±{width:.0%} at {snr_db} dB, and {ranked} against Type-I"


def count_inconclusive(table):
    verdicts = table.query("reading == 'ours'").groupby("claim").verdict.first()
    return (verdicts == "inconclusive").sum()


def describe_precision(chapter, table, is_larger):
    if chapter == "ber":
        return f"; {describe_type2_precision(table, 22 if is_larger else 16)}"
    if chapter == "claims":
        in_the_book = count_inconclusive(stored_results("claims"))
        return f"; {count_inconclusive(table)} verdicts inconclusive, and {in_the_book} in the book"
    return ""


def generate_rows(chapters=catalog.CHAPTERS):
    for chapter in chapters:
        took, table = run_chapter(chapter, {})
        yield f"`{chapter}`", f"{took:.0f} s{describe_precision(chapter, table, False)}"
        if chapter in ON_LARGER:
            took, table = run_chapter(chapter, LARGER | ON_LARGER[chapter])
            title = f"`{chapter}`, 16-QAM at 64 × 16"
            yield title, f"{took:.0f} s{describe_precision(chapter, table, True)}"


def store(title, measured):
    """Replace one row, so that a stopped benchmark keeps what it has measured."""
    lines = TABLE.read_text("utf-8").splitlines() if TABLE.exists() else []
    found = dict(line.strip("| ").split(" | ") for line in lines[2:]) | {title: measured}
    body = [f"| {name} | {found[name]} |" for name in sorted(found)]
    TABLE.write_text("\n".join(["| Chapter | Measured |", "|---|---|", *body, ""]), "utf-8")


if __name__ == "__main__":
    for title, measured in generate_rows(sys.argv[1:] or catalog.CHAPTERS):
        print(f"{title}: {measured}", flush=True)
        store(title, measured)
