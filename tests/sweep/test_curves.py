"""Reading and drawing the curves of a sweep's table."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import cdid
from cdid.analysis import snr_at
from cdid.plot import STYLES
from cdid.sweep.bounds import DETECTORS_AND_BOUNDS


def make_curve(label="type1", snr_db=(0, 5, 10, 15, 20), shift=0, iteration=1):
    ber = 0.1 * 10 ** (-(np.array(snr_db) - shift) / 5)
    columns = {"detector": label, "snr_db": snr_db, "iteration": iteration, "ber": ber}
    columns |= {"ber_low": ber / 10**0.1, "ber_high": ber * 10**0.2}
    table = pd.DataFrame(columns | {"thin": False, "upper_bound": False})
    return table.assign(ebn0_db=table.snr_db - 3)


@given(st.floats(1.1, 17.9))
def test_snr_at_inverts_a_straight_curve(snr_db):
    row = snr_at(make_curve()[::-1], 0.1 * 10 ** (-snr_db / 5)).iloc[0]
    expected = [snr_db, snr_db - 0.5, snr_db + 1]
    assert [row.snr_db, row.snr_low, row.snr_high] == pytest.approx(expected) and not row.thin


def test_snr_at_takes_the_last_iteration_and_never_extrapolates():
    table = pd.concat([make_curve(shift=2), make_curve(iteration=2)])
    assert snr_at(table, x="ebn0_db").ebn0_db[0] == pytest.approx(7)
    assert snr_at(table, iteration=1).snr_db[0] == pytest.approx(12)
    assert snr_at(table, 1e-9).iloc[0].tolist() == ["type1", np.inf, 20, np.inf, True]
    assert snr_at(table, 0.4).iloc[0].tolist() == ["type1", -np.inf, -np.inf, 0, True]


def test_a_crossing_before_a_point_without_errors_spans_the_gap():
    table = make_curve()
    table.loc[4, ["ber", "ber_low", "thin", "upper_bound"]] = 0, 0, True, True
    table.loc[4, "ber_high"] = 2e-5
    assert snr_at(table, 2e-5).iloc[0].tolist() == ["type1", 17.5, 15, 20, True]


def test_no_line_passes_through_a_flagged_point():
    table = make_curve()
    table.loc[2, "thin"] = True
    table.loc[4, ["ber", "thin", "upper_bound"]] = 0, True, True
    axes = cdid.plot_ber(table, Figure().subplots())
    line, hollow, arrow = axes.lines
    np.testing.assert_allclose(line.get_ydata(), [0.1, 0.01, np.nan, 1e-4, np.nan])
    assert (hollow.get_linestyle(), hollow.get_markerfacecolor()) == ("None", "white")
    np.testing.assert_allclose(hollow.get_xydata(), [[10, 1e-3]])
    np.testing.assert_allclose(arrow.get_xydata(), [[20, table.ber_high[4]]])
    bars = np.array(axes.collections[0].get_segments())[..., 1]
    np.testing.assert_allclose(bars, table[["ber_low", "ber_high"]][:4])


def test_users_labels_stay_text_and_get_styles_of_their_own():
    labels = ["type1", "_mine", r"$\bad{$", "a", "b", "c", "d", "e"]
    table = pd.concat(make_curve(label, shift=k) for k, label in enumerate(labels))
    axes = cdid.plot_ber(table, Figure().subplots(), x="ebn0_db")
    axes.figure.savefig(io.BytesIO(), format="svg")
    lines, texts = axes.get_legend_handles_labels()
    assert len({(line.get_color(), line.get_marker()) for line in lines}) == len(texts) == 8
    assert "E_b" in axes.get_xlabel() and axes.get_yscale() == "log"


def test_a_sweeps_csv_file_is_drawn_at_its_last_iteration():
    link = cdid.OTFS(8, 4), cdid.Rayleigh()
    table = cdid.ber_sweep(*link, "type2-damped", [6, 0], max_frames=99, workers=1, progress=False)
    axes = cdid.plot_ber(pd.read_csv(io.StringIO(table.to_csv())), Figure().subplots())
    np.testing.assert_allclose(axes.lines[0].get_xydata(), [[0, table.ber[9]], [6, table.ber[4]]])


@pytest.mark.parametrize("read", [snr_at, cdid.plot_ber])
def test_a_table_that_is_not_one_sweep_is_refused(read):
    table = make_curve()
    for message, bad in {
        "several rows for detector 'type1'": pd.concat([table, table]),
        "column '?detector": table.drop(columns="detector"),
        "no rows": table[:0],
    }.items():
        with pytest.raises(ValueError, match=message):
            read(bad)


def test_its_own_figure_fits_a_column_and_saves_truetype():
    figure, pdf = cdid.plot_ber(make_curve()).figure, io.BytesIO()
    figure.savefig(pdf, format="pdf")
    plt.close(figure)
    assert b"/MediaBox [ 0 0 252 " in pdf.getvalue()  # 3.5 inches of 72 points
    assert b"/FontFile2" in pdf.getvalue()
    assert b"/Type3" not in pdf.getvalue()


def run_small_sweep(detectors, snr_db=(0, 6), max_doppler=1):
    link = cdid.OTFS(8, 4), cdid.Rayleigh(max_doppler=max_doppler)
    options = {"max_frames": 64, "precision": None, "workers": 1, "progress": False}
    return cdid.ber_sweep(*link, detectors, snr_db, iterations=3, **options)


def get_legend_lines(table, **options):
    axes = cdid.plot_ber(table, Figure().subplots(), **options)
    lines, labels = axes.get_legend_handles_labels()
    return dict(zip(labels, lines, strict=True))


def test_any_numeric_column_can_be_the_axis():
    table = run_small_sweep("type1", 0)
    line = get_legend_lines(table, x="iteration")["Type-I"]
    np.testing.assert_allclose(line.get_xydata(), np.column_stack([[1, 2, 3], table.ber]))
    assert all(tick.is_integer() for tick in line.axes.get_xticks())
    slow = run_small_sweep("type1", 0, max_doppler=0)
    both = pd.concat([table.assign(**{"$v$": 300}), slow.assign(**{"$v$": 0})])
    line = get_legend_lines(both, x="$v$")["Type-I"]
    np.testing.assert_allclose(line.get_xydata(), [[0, slow.ber[2]], [300, table.ber[2]]])
    assert line.axes.get_xlabel() == r"\$v\$"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "detector"}, "numeric column, one of snr_db, iteration.*'detector'"),
        ({"x": "thin"}, "numeric column"),
        ({"x": "speed"}, "rows with no speed"),
        ({"x": "iteration"}, "one sweep and one SNR"),
        ({"x": "iteration", "iteration": 1}, "iteration must be None"),
    ],
)
def test_an_axis_that_gives_no_curve_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        get_legend_lines(make_curve().assign(speed=[1, 2, 3, 4, np.nan]), **options)


def test_no_two_curves_share_a_marker_or_have_rounded_ones():
    labels = ["a", "b", "c", "d", "type1", "type2", "spa"]
    lines = get_legend_lines(pd.concat(make_curve(label) for label in labels)).values()
    markers = {line.get_marker() for line in lines}
    assert len(markers) == len(labels) and len(markers & set("ohHp8")) == 1


@pytest.mark.parametrize("from_file", [False, True])
def test_a_bound_keeps_its_style_under_any_label(from_file):
    table = run_small_sweep({"mfb of mine": "type1", "MFB": "mfb", "again": "mfb"})
    lines = get_legend_lines(pd.read_csv(io.StringIO(table.to_csv())) if from_file else table)
    assert [line.get_linestyle() for line in lines.values()] == ["-", "--", "--"]
    assert (lines["MFB"].get_color(), lines["MFB"].get_marker()) == ("black", "")
    assert lines["again"].get_color() != "black"


@pytest.mark.parametrize("labels", [("gibbs", "map-bound"), ("from above", "from below")])
def test_the_band_runs_from_the_map_bound_to_gibbs(labels):
    table = run_small_sweep(dict(zip(labels, ["gibbs", "map-bound"], strict=True)), [0, 3, 40])
    drawn = get_legend_lines(table)
    unflagged = table.query("iteration == 3 and snr_db < 40")
    corners = np.concatenate([path.vertices for path in drawn["optimum"].get_paths()])
    assert set(map(tuple, corners)) == set(zip(unflagged.snr_db, unflagged.ber, strict=True))
    bound = list(drawn.values())[1]
    assert (bound.get_linestyle(), bound.get_color()) == ("--", STYLES["map-bound"].color)
    assert "optimum" not in get_legend_lines(table[table.detector == labels[0]])


def test_the_frame_error_rate_is_drawn_with_its_interval():
    table = run_small_sweep("type1", [6, 10]).query("iteration == 3")
    axes = cdid.plot_ber(table, Figure().subplots(), y="fer")
    np.testing.assert_allclose(axes.lines[0].get_ydata(), table.fer)
    bars = np.array(axes.collections[0].get_segments())[..., 1]
    np.testing.assert_allclose(bars, table[["fer_low", "fer_high"]])
    assert axes.get_ylabel() == "frame error rate" and axes.get_ylim()[1] > 1


def test_plain_rows_and_a_table_without_the_latest_columns_are_drawn():
    plain = pd.DataFrame({"detector": "mine", "snr_db": [0, 5, 9], "ber": [0.1, 0.01, 0]})
    current = run_small_sweep(["type1", "mfb"])
    released = current.drop(columns=["algorithm", "is_bound", "sampling"])
    for table in (plain, pd.concat([current, plain]), pd.concat([released, plain])):
        lines = get_legend_lines(table)
        np.testing.assert_allclose(lines["mine"].get_ydata(), [0.1, 0.01, np.nan])
    assert [line.get_linestyle() for line in lines.values()] == ["-", "--", "-"]


def test_each_built_in_algorithm_has_a_style_and_only_bounds_lack_a_marker():
    expected = {name: detector.is_bound for name, detector in DETECTORS_AND_BOUNDS.items()}
    assert {name: not style.marker for name, style in STYLES.items()} == expected
