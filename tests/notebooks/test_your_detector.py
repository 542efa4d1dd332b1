"""A reader's function joins the closing picture of "Your detector" on equal terms."""

import numpy as np
import pandas as pd
import pytest

import cdid
from cdid.book import catalog


def run_cells(tag, namespace):
    for source in catalog.read_cell_sources("your_detector", tag):
        exec(source, namespace)


@pytest.fixture(scope="module")
def namespace():
    variables = {}
    run_cells("parameters", variables)
    run_cells("computes", variables)
    return variables


def test_a_pasted_detector_meets_the_same_frames_and_its_time_is_scaled(namespace):
    # A copy of damped Type-II, which this machine seems to run three times more slowly.
    namespace |= {"mine": {"copy": cdid.damped(0.6)}, "my_iterations": 5, "my_frames": 2000}
    namespace["measure_frame_time"] = lambda detector, *_: 7 if detector == "type2-damped" else 21
    namespace |= {"max_doppler": [5], "snr_db": [16, 18]}
    run_cells("closing", namespace)

    summary = namespace["summary"].set_index("detector")
    copy, original = summary.loc["copy (yours)"], summary.loc["type2-damped"]
    assert copy.snr_db == pytest.approx(original.snr_db, abs=1e-4)
    assert copy.loss == pytest.approx(original.loss, abs=1e-4)
    assert copy.ms == pytest.approx(3 * original.ms)


def test_the_optimum_is_the_reference_curve_scaled_by_the_paired_ratio(namespace):
    """This curve falls tenfold in 4 dB, so ten times fewer errors are worth 4 dB."""
    curve = [("reference", snr, 10 ** (-snr / 4)) for snr in (2, 6, 10, 14)]
    paired = [("type2-damped", 10, 0.02), ("gibbs", 10, 0.002), ("map-bound", 10, 0.0002)]
    rows = pd.DataFrame(curve + paired, columns=["detector", "snr_db", "ber"])
    rows = rows.assign(ber_low=rows.ber, ber_high=rows.ber, iteration=5, errored_frames=30)
    rows = rows.assign(thin=False, upper_bound=False)
    assert namespace["find_optimum_snrs"](rows) == pytest.approx([4, 8])

    rows.loc[rows.detector == "gibbs", "errored_frames"] = 29
    assert np.isnan(namespace["find_optimum_snrs"](rows)).all()
