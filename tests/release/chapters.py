"""What a release's chapters wrote.

With a release on the path, ``python chapters.py DIRECTORY`` stores each chapter's record and
tables on a small link.
"""

import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from cdid.book import catalog

LINK = {"M": 9, "N": 5, "constellation": "16-QAM"}
SNRS = dict.fromkeys(["snr_db", "study_snr_db", "fading_snr_db"], 13)
CHANNEL = {"gains": "0.6-0.8i", "delays": 1, "dopplers": 0, "paths": 1, "max_doppler": 0}
DEPTH = {"iterations": 2, "max_frames": 3, "trials": 2, "frames": 2, "workers": 1}
OTHER = LINK | SNRS | CHANNEL | DEPTH | {"speed_kmh": 0}


def run(chapter, directory):
    options = [
        f"--set={key}={OTHER[key]}" for key in catalog.parse_declarations(chapter) if key in OTHER
    ]
    command = [sys.executable, "-m", "cdid", "run", chapter, *options, "-o", directory]
    subprocess.run(command, check=True)
    return sorted([*Path(directory).glob("*.csv"), *Path(directory).glob("*.record.json")])


if __name__ == "__main__":
    release = Path(sys.argv[1])
    with zipfile.ZipFile(release / "runs.zip", "w", zipfile.ZIP_DEFLATED) as runs:
        for chapter in catalog.CHAPTERS:
            with tempfile.TemporaryDirectory() as directory:
                for path in run(chapter, directory):
                    runs.writestr(f"{chapter}/{path.name}", path.read_bytes())
