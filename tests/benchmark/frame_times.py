"""The times in the closing picture of "Your detector", taken with that chapter's own stopwatch."""

import numpy as np
import pandas as pd

import cdid
from cdid import book
from cdid.book import catalog, links

CHAPTER = "your_detector"


def write():
    cells = {"np": np, "cdid": cdid}
    for tag in ("single-tap", "stopwatch"):
        exec(catalog.read_cell_sources(CHAPTER, tag)[0], cells)
    values = catalog.get_default_parameters(CHAPTER)
    detectors = {name: name for name in [*values["detectors"], "type2-fast"]}
    detectors["single_tap"] = cells["single_tap"]
    rows = []
    # They take turns and keep their best time, since the machine's speed drifts.
    for name, detector in list(detectors.items()) * 3:
        iterations = values["mp_iterations" if name == "mp" else "iterations"]
        for k in values["max_doppler"]:
            link = links.make_otfs(values), links.make_rayleigh(values, k)
            rows.append((name, k, cells["measure_frame_time"](detector, *link, iterations)))
    table = pd.DataFrame(rows, columns=["detector", "max_doppler", "seconds"])
    table = table.groupby(["detector", "max_doppler"], sort=False, as_index=False).min()
    table.to_csv(book.FRAME_TIMES, index=False, float_format="%.3g")


if __name__ == "__main__":
    write()
