"""The claims chapter: its rule, its requirements, its detectors and its stored verdicts."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cdid
from cdid import analysis, book
from cdid.book import catalog

statements = catalog.import_chapter_module("statements")
rule, variants, judging = statements.rule, statements.variants, statements.judging
Criterion, Measurement = rule.Criterion, rule.Measurement

SMALL = {"M": 8, "N": 4, "max_frames": 64, "trials": 2, "workers": 1}
P, F, U = "passes", "fails", "undecided"
NO_ROWS = pd.DataFrame(columns=["claim", "reading", "role", "outcome"])


def start_chapter(**changes):
    parameters = catalog.get_default_parameters("claims") | SMALL | changes
    return book.start("claims", parameters, edition=cdid.__version__)


def judge(chapter, number, optimum=NO_ROWS):
    return statements.judge(chapter, number, optimum=optimum)


def read_rows(read=book.stored_results):
    return pd.concat([read("claims", "optimum"), read("claims")], ignore_index=True)


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (0.9, 1.1, P),
        (0.8, 1.25, P),
        (0.1, 0.79, F),
        (1.26, np.inf, F),
        (0.7, 0.9, U),
        (1.2, 1.3, U),
        (0, np.inf, U),
    ],
)
def test_only_a_whole_interval_passes_or_fails(low, high, expected):
    assert rule.classify_interval(low, high, 0.8, 1.25) == expected


@pytest.mark.parametrize(
    ("tests", "controls", "expected"),
    [
        ([P, P], [F], "reproduced"),
        ([F, P], [F], "partly"),
        ([P, U, F], [F], "partly"),
        ([F, F], [F], "not reproduced"),
        ([F], [P], "not reproduced"),
        ([P, U], [F], "inconclusive"),
        ([F, U], [F], "inconclusive"),
        ([P], [P], "inconclusive"),
        ([P, F], [F, U], "inconclusive"),
        ([P], [], "inconclusive"),
        ([], [F], "inconclusive"),
    ],
)
def test_the_rule_gives_each_verdict(tests, controls, expected):
    assert rule.decide_verdict(tests, controls) == expected


OUTCOMES = st.lists(st.tuples(st.sampled_from([P, F]), st.booleans()), min_size=1, max_size=4)


@given(tests=OUTCOMES, controls=OUTCOMES)
def test_too_few_frames_can_only_make_a_verdict_inconclusive(tests, controls):
    deep = [[outcome for outcome, _ in rows] for rows in (tests, controls)]
    short = [
        [outcome if is_decided else U for outcome, is_decided in rows] for rows in (tests, controls)
    ]
    assert rule.decide_verdict(*short) in (rule.decide_verdict(*deep), "inconclusive")


@pytest.mark.parametrize(
    ("changes", "untested", "reason"),
    [
        ({"iterations": 1}, {2, 3, 4, 9, 11, 12, 13, 14, 15, 17, 18, 19, 20, 22}, "iterations"),
        ({"max_doppler": [5]}, {10, 11, 12}, "max_doppler of 0.5 or less"),
        ({"max_doppler": [2, 5]}, {10, 11, 12}, "max_doppler of 0.5 or less"),
        ({"max_doppler": [0.2]}, {13, 14, 15, 22}, "max_doppler of 1 or more"),
        ({"low_snr_db": 20}, {12, 15}, "low_snr_db"),
        ({"fading_snr_db": 5}, {13, 14}, "a higher fading_snr_db"),
        ({"max_delay": 1, "paths": 2}, {5, 6}, "max_delay"),
    ],
)
def test_parameters_that_cannot_test_a_statement_are_named(monkeypatch, changes, untested, reason):
    row = Criterion("anything", maximum=1).make_row("test", "", Measurement.from_value(0))
    for number, statement in statements.STATEMENTS.items():
        stub = statement._replace(measure=lambda _: [row])
        monkeypatch.setitem(statements.STATEMENTS, number, stub)
    chapter = start_chapter(**changes)
    rows = pd.concat(judge(chapter, number) for number in statements.STATEMENTS)
    refused = rows[rows.verdict == "not tested"]
    assert set(refused.claim) == untested
    assert refused.condition.str.contains(reason).all()


def test_the_optimum_judges_where_sum_product_cannot_run():
    chapter = start_chapter(paths=5, max_frames=512)
    rows = judge(chapter, 20, statements.compare_with_optimum(chapter, 20))
    assert rows.condition.str.contains("sum-product can run").all()
    assert rows.verdict[0] in ("reproduced", "partly", "inconclusive")


def test_a_few_frames_with_errors_decide_nothing():
    errors = np.r_[np.full(29, 8.0), np.zeros(480)]
    assert Measurement.from_ratio(errors / 4, errors)[:4] == (0.25, 0, np.inf, 509)
    errors[29] = 8
    assert Measurement.from_ratio(errors / 4, errors)[:4] == pytest.approx((0.25, 0.25, 0.25, 509))


def test_a_detector_that_does_not_iterate_fails_the_gain_from_iterating(monkeypatch):
    replacement = {"type2": "lmmse"}
    monkeypatch.setattr(
        statements.Study, "_resolve_detector", lambda _, name: replacement.get(name, name)
    )
    assert judge(start_chapter(), 14).verdict[0] == "not reproduced"


def test_the_interval_against_the_optimum_covers_both_of_its_sides(monkeypatch):
    counts = {"type1": 12.0, "gibbs": 6.0, "map-bound": 4.0}
    study = statements.Study(start_chapter())
    monkeypatch.setattr(
        study, "count_errors", lambda name, *_, **__: np.full((20, 1), counts[name])
    )
    measurement = statements.optimum.measure_optimum_ratio(study, "type1", 0, 4)
    assert measurement[:3] == pytest.approx((2.4, 2, 3))


def test_paths_on_one_delay_fail_though_their_mean_energy_is_right():
    chapter = start_chapter()
    layouts = statements.state_evolution.draw_delay_layouts(statements.Study(chapter), 400)
    channels = layouts["control", "all paths on one delay"]
    energies = [chapter.otfs.received_energy(channel) / channel.power for channel in channels]
    assert np.mean(energies) == pytest.approx(1, abs=0.1)
    rows = judge(chapter, 5)
    assert rows.outcome[rows.role == "control"].tolist() == [F]


@pytest.mark.parametrize("max_frames", [64, None])
def test_each_row_states_the_frames_that_it_used(monkeypatch, max_frames):
    used = {}

    def record_frames(otfs, fading, detector, snr_db, iterations, frames, *args, **options):
        if getattr(detector, "name", None) == "type2":
            used[f"{snr_db:g} dB"] = frames
        return {"any": np.ones((frames, iterations)) / (3 if detector == "mfb" else 1)}

    monkeypatch.setattr(statements.study, "_frame_errors", record_frames)
    rows = judge(start_chapter(M=32, N=16, max_frames=max_frames), 14).query("role == 'test'")
    assert dict(zip(rows.condition, rows.frames, strict=True)) == used
    assert used["4 dB"] < used["16 dB"] == (max_frames or used["16 dB"])


@pytest.mark.parametrize("link", [cdid.OTFS(cp_length=4), cdid.OTFS(8, 4, 4, "16qam")])
def test_one_curve_for_every_snr_finds_the_recursions_fixed_points(link):
    recursions = [analysis.Recursion(link, book.PROAKIS_C, 10 ** (-snr / 10)) for snr in range(25)]
    expected = [len(recursion.fixed_points()) > 1 for recursion in recursions]
    assert any(expected) and not all(expected)
    assert (
        statements.convergence.has_several_fixed_points(link, book.PROAKIS_C).tolist() == expected
    )


def make_frequency_to_dd_matrix(otfs):
    zak = np.kron(np.fft.fft(np.eye(otfs.N), norm="ortho"), np.eye(otfs.M))
    return zak @ np.fft.ifft(np.eye(otfs.size), norm="ortho")


def test_the_symbols_variances_are_the_diagonal_of_equation_14():
    otfs, variances = cdid.OTFS(8, 4), np.random.default_rng(0).random(32)
    U = make_frequency_to_dd_matrix(otfs)
    actual = statements.assumptions.transform_variances(otfs, variances).repeat(otfs.M)
    np.testing.assert_allclose(actual, (U * variances @ U.conj().T).diagonal().real)


def test_the_matched_filters_noise_is_as_white_as_the_reference():
    otfs, rng = cdid.OTFS(8, 4), np.random.default_rng(0)
    channel = cdid.Channel([0.7, 0.7], [0, 1], [0, 0])
    noise = rng.normal(size=(400, 64)).view(complex) @ otfs.channel_matrix(channel).conj()
    reference = statements.assumptions.compute_matched_filter_correlation(otfs, channel)
    assert reference == pytest.approx(1.5)  # the mean of (1 + cos w)²
    measurement = statements.assumptions.measure_correlation(noise, reference)
    assert measurement.value == pytest.approx(1, abs=0.05)


def test_statements_about_one_figure_or_argument_are_tested_at_the_same_snrs():
    tests = book.stored_results("claims").query("role == 'test'")
    snrs = {
        number: set(re.findall(r"\d+ dB", " ".join(group.condition)))
        for number, group in tests.groupby("claim")
    }
    assert snrs[9] == snrs[16] != set()
    assert all(snrs[number] == {"4 dB", "16 dB"} for number in (10, 11, 13, 14, 19))


def make_frame(otfs, noise_var):
    channel = cdid.Rayleigh(max_doppler=0.2).draw(otfs, rng=3)
    return otfs.transmit(otfs.random_symbols(rng=4), channel, noise_var, rng=5), channel


def solve_dense_equations(otfs, y, channel, noise_var, variant):
    """Three iterations of (10)-(25) with dense matrices. `variant` names what is passed back."""
    n, points = otfs.size, otfs.points
    U = make_frequency_to_dd_matrix(otfs)
    H, q = otfs.channel_matrix(channel, "frequency"), U.conj().T @ y
    z, C, estimates = np.zeros(n), np.eye(n), []
    for _ in range(3):
        W = C @ H.conj().T @ np.linalg.inv(H @ C @ H.conj().T + noise_var * np.eye(n))
        z_post, C_post = z + W @ (q - H @ z), C - W @ H @ C
        v, v_post = C.diagonal().real, C_post.diagonal().real
        v_ext = 1 / (1 / v_post - 1 / v)
        z_ext = v_ext * (z_post / v_post - z / v)
        if variant == "full":
            x, spread = U @ z_post, (U @ C_post @ U.conj().T).diagonal().real[:, None]
        else:
            x, spread = U @ z_ext, abs(v_ext.mean())
        estimates.append(x)
        if len(estimates) == 3:
            break
        odds = np.exp(-(abs(x[:, None] - points) ** 2) / spread)
        odds /= odds.sum(axis=1, keepdims=True)
        z_dd, v_dd = U.conj().T @ (odds @ points), 1 - abs(odds @ points) ** 2
        if variant == "full":
            z, C = z_dd, U.conj().T @ np.diag(v_dd) @ U
            continue
        v_new = 1 / (1 / v_dd.mean() - 1 / v_ext)
        z_new = v_new * (z_dd / v_dd.mean() - z_ext / v_ext)
        assert len(estimates) > 1 or (v_new < 0).any(), "the frame must have a negative (24)"
        keep = (v_new < 0) & (variant == "previous prior")
        z, C = np.where(keep, z, z_new), np.diag(np.where(keep, v, v_new))
    return np.array(estimates)


@pytest.mark.parametrize("variant", ["previous prior", "left negative", "full"])
def test_the_chapters_detectors_follow_the_equations(variant):
    otfs = cdid.OTFS(8, 4)
    y, channel = make_frame(otfs, 0.3)
    detector = variants.detect_with_full_covariance
    if variant != "full":
        detector = variants.make_type2(statements.READINGS[variant].fallback)
    actual = cdid.detect(y, otfs, channel, 0.3, detector, 3).estimates
    np.testing.assert_allclose(
        actual, solve_dense_equations(otfs, y, channel, 0.3, variant), atol=1e-6
    )


@pytest.mark.parametrize(("method", "name"), [("exact", "type2"), ("cg", "type2-fast")])
def test_with_our_fallback_the_chapters_type2_is_the_packages(method, name):
    otfs = cdid.OTFS(8, 4)
    y, channel = make_frame(otfs, 0.3)
    ours = variants.make_type2(lambda new, old, posterior: posterior, method)
    mine, packaged = (cdid.detect(y, otfs, channel, 0.3, d).estimates for d in (ours, name))
    np.testing.assert_allclose(mine, packaged, atol=1e-8)


def test_the_stored_verdicts_follow_from_the_stored_intervals():
    for (number, _), rows in read_rows().groupby(["claim", "reading"]):
        outcomes = {role: [] for role in ("test", "control", "context")}
        for row in rows.itertuples():
            outcomes[row.role].append(
                rule.classify_interval(row.low, row.high, row.least, row.most)
            )
        expected = rule.decide_verdict(outcomes["test"], outcomes["control"])
        if number == judging.INFERRED_STATEMENT:
            assert not outcomes["test"]
            expected = "not claimed"
        else:
            assert outcomes["test"] and outcomes["control"]
        assert set(rows.verdict.dropna()) == {expected}


def test_the_stored_rows_have_the_labels_and_roles_that_the_code_gives():
    """The chapter compares the sample with the code. A few rows need more frames than it has."""
    labels = ["claim", "statement", "reading", "quantity", "least", "most", "condition", "role"]
    stored, sample = (
        set(read_rows(read)[labels].itertuples(index=False))
        for read in (book.stored_results, book.stored_sample)
    )
    assert {row.claim for row in stored ^ sample} <= {2, 17}
    assert len(stored & sample) > 0.95 * len(stored)


def test_the_answer_puts_a_changed_verdict_first_and_says_what_to_raise():
    rows = read_rows()
    row = Criterion("a ratio", maximum=0.5).make_row(
        "test", "16 dB", Measurement(0.45, 0.38, 0.53, 100)
    )
    is_test = (rows.claim == 11) & (rows.reading == "ours") & (rows.role == "test")
    rows.loc[is_test, list(row)] = list(row.values())
    rows.loc[rows.claim == 11, "verdict"] = "inconclusive"
    answer = statements.tabulate_answer(rows, book.stored_results("claims"))
    reason, verdict, stored_verdict = answer.iloc[0]
    assert (
        reason.startswith("**11.") and "0.45 (0.38 to 0.53)" in reason and "`max_frames`" in reason
    )
    assert ">inconclusive<" in verdict and ">reproduced<" in stored_verdict
    others = answer.iloc[1:, 0]
    assert len(others) == 21 and not others.str.contains("Raise").any()
    assert "fixed points from 0 to 24 dB is **3**" in others[8]


def test_each_statement_links_to_its_own_evidence():
    table, *folds = statements.format_evidence(read_rows())
    for number, fold in zip(sorted(statements.STATEMENTS), folds, strict=True):
        assert f'href="#evidence-{number}"' in table and f'id="evidence-{number}"' in fold
