"""Sweeps with a channel code: against closed forms, and with each other feature."""

from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy.stats import norm

import cdid

SMALL, FLAT = cdid.OTFS(8, 4), cdid.Channel([1], [0], [0])
run_sweep = partial(cdid.ber_sweep, precision=None, workers=1, progress=False)


@dataclass(frozen=True)
class RepetitionCode:
    """Every bit is sent twice, so at one Eb/N0 the BER is that of no code."""

    n: int

    @property
    def k(self):
        return self.n // 2

    def encode(self, bits):
        return np.hstack([bits, bits])

    def decode(self, llr):
        return llr[:, : self.k] + llr[:, self.k :] < 0

    def refine(self, llr):
        return llr + np.roll(llr, self.k, axis=1)


def assert_near(table, column, expected):
    """Within twice the interval's reach, which is about four standard errors."""
    value, low, high = (table[column + end] for end in ("", "_low", "_high"))
    assert np.all((2 * low - value < expected) & (expected < 2 * high - value)), table
    assert np.all(high - low < 0.4 * expected)


@pytest.mark.filterwarnings("ignore:iterations=3 stops")  # a flat channel needs only one
@pytest.mark.parametrize(("constellation", "prefix"), [("bpsk", "frame"), ("qpsk", "symbol")])
def test_every_kind_of_detector_meets_the_closed_form(constellation, prefix):
    otfs = cdid.OTFS(8, 4, constellation=constellation, prefix=prefix)
    names = ["lmmse", "type2-damped", "type2-cg", "type2-turbo", "mp", "mfb", "mfb-nominal"]
    names += ["ofdm-one-tap", "ofdm-lmmse", "ofdm-turbo", lambda frames: frames.y]
    if prefix == "frame":
        names.append("spa")
    code = RepetitionCode(otfs.bits_per_frame)
    table = run_sweep(otfs, FLAT, names, ebn0_db=0, code=code, max_frames=500, iterations=3)
    assert_near(table, "ber", norm.sf(2**0.5))
    assert_near(table, "fer", 1 - norm.cdf(2**0.5) ** code.k)
    assert np.allclose(table.ber, table.bit_errors / 500 / code.k)


def test_a_pilot_is_charged_to_the_message_bits():
    otfs = cdid.OTFS(16, 4)
    known = cdid.embedded_pilot(otfs)
    data, pilot = np.isnan(known).sum(), np.nansum(np.abs(known) ** 2)
    options = {"known": known, "code": RepetitionCode(2 * data), "max_frames": 600}
    table = run_sweep(otfs, FLAT, ["type2-turbo", "mfb"], ebn0_db=3, **options)
    assert_near(table, "ber", norm.sf((2 * 10**0.3 * data / (data + pilot)) ** 0.5))


@pytest.mark.parametrize("ebn0_db", [10, 30])
def test_importance_sampling_meets_the_closed_form_for_one_rayleigh_path(ebn0_db):
    fading, gamma = cdid.Rayleigh(1, 0, 0), 10 ** (ebn0_db / 10)
    options = {
        "code": RepetitionCode(64),
        "sampling": "importance",
        "max_frames": 3000,
        "iterations": 2,
    }
    table = run_sweep(SMALL, fading, ["type2-turbo", "mfb"], ebn0_db=ebn0_db, **options)
    expected = (1 - (gamma / (1 + gamma)) ** 0.5) / 2
    assert np.allclose(table.ber, expected, rtol=0.1)
    assert np.all(table.errored_frames > 600)


def test_the_133_171_code_gives_its_textbook_curve():
    """The union bound on its distance spectrum is an upper limit, and grows tight with the SNR."""
    wrong_bits = {10: 36, 12: 211, 14: 1404, 16: 11633, 18: 77433, 20: 502690}
    code = cdid.ConvolutionalCode(1024)
    table = run_sweep(
        cdid.OTFS(), FLAT, "mfb", ebn0_db=[2, 3], code=code, max_frames=2500, iterations=1
    )
    sigma = 10 ** (-table.snr_db[1] / 20)
    union = sum(count * norm.sf(d**0.5 / sigma) for d, count in wrong_bits.items())
    assert table.ber_low[0] < 5.5e-3 < table.ber_high[0]
    assert union / 2 < table.ber[1] < union


@pytest.mark.parametrize(
    ("constellation", "snr_db"), [("16qam", 10), ("64qam", 15), ("256qam", 20)]
)
def test_the_decoder_in_the_loop_helps_dense_constellations(constellation, snr_db):
    otfs = cdid.OTFS(16, 8, constellation=constellation)
    channel = cdid.Channel([0.5] * 4, [0, 1, 3, 1], [0.95, 3.9, 2.2, -1.5])
    code, names = (
        cdid.ConvolutionalCode(otfs.bits_per_frame),
        ["type2-damped", "type2-turbo", "mfb"],
    )
    errors = cdid.analysis.frame_errors(otfs, channel, names, snr_db, frames=16, code=code)
    damped, turbo, bound = (errors[name][:, -1].sum() for name in names)
    assert bound <= turbo < damped / 3


@pytest.mark.parametrize("csi", ["pilot", "data-aided"])
def test_a_code_helps_on_an_estimated_channel(csi):
    otfs = cdid.OTFS(16, 8)
    known = cdid.embedded_pilot(otfs)
    code = cdid.ConvolutionalCode(2 * np.isnan(known).sum())
    run = partial(
        run_sweep, otfs, cdid.Channel([0.8, 0.6j], [0, 2], [-1.3, 2.2]), snr_db=8, known=known
    )
    coded = run(detectors="type2-turbo", code=code, csi=csi, max_frames=24).iloc[-1]
    uncoded = run(detectors="type2-damped", csi=csi, max_frames=24).iloc[-1]
    assert coded.ber < uncoded.ber_low / 10
    assert 0 < coded.nmse < 0.2


def test_a_checkpoint_resumes_with_workers_and_tells_codes_apart(tmp_path):
    names, code = ["type2-turbo", "ofdm-lmmse", "mfb"], cdid.ConvolutionalCode(64)
    run = partial(
        run_sweep, SMALL, cdid.Rayleigh(), names, [4], sampling="importance", max_frames=100
    )
    saved = partial(run, checkpoint=tmp_path / "coded.json")
    saved(code=code, max_frames=30)
    resumed = saved(code=cdid.ConvolutionalCode(64), workers=2)
    assert_frame_equal(resumed, run(code=code), check_exact=True)

    hard = SimpleNamespace(n=64, k=code.k, encode=code.encode, refine=code.refine)
    hard.decode = lambda llr: code.decode(np.sign(llr))
    for other in (None, cdid.ConvolutionalCode(64, (0o171, 0o133)), RepetitionCode(64), hard):
        with pytest.raises(ValueError, match=r"code differs|digest differs|k differs"):
            run_sweep(SMALL, cdid.Rayleigh(), "mfb", [4], code=other, **saved.keywords)


def make_faulty_code(**changes):
    code = RepetitionCode(64)
    return SimpleNamespace(
        **{"n": 64, "k": 32, "encode": code.encode, "decode": code.decode} | changes
    )


@pytest.mark.parametrize(
    ("detector", "code", "message"),
    [
        ("lmmse", RepetitionCode(60), "code.n is 60 and the frame has 64 data bits"),
        ("lmmse", make_faulty_code(k=65), "code.k .*64.*65"),
        (
            "lmmse",
            make_faulty_code(encode=lambda bits: bits),
            r"encode .*\(\d+, 64\), got \(\d+, 32\)",
        ),
        (
            "mfb",
            make_faulty_code(decode=lambda llr: llr < 0),
            r"decode .*\(\d+, 32\), got \(\d+, 64\)",
        ),
        (
            "lmmse",
            make_faulty_code(decode=lambda llr: llr[:, :32]),
            "code.decode must each be 0 or 1",
        ),
        (
            "lmmse",
            make_faulty_code(decode=lambda llr: 1 / 0),
            "code.decode failed: ZeroDivisionError",
        ),
        (
            "type2-turbo",
            make_faulty_code(refine=lambda llr: llr * np.nan),
            "code.refine must be finite",
        ),
        ("type2-turbo", make_faulty_code(), "'type2-turbo' needs code=, with a method refine"),
        ("ofdm-turbo", None, "'ofdm-turbo' needs code="),
        ("type2-turbo", None, "'type2-turbo' needs code="),
        (
            lambda frames: frames.posterior(frames.prior, decode=True),
            None,
            "decode=True needs code",
        ),
        ("lmmse", "ldpc", "code must have n, k, encode and decode"),
    ],
)
def test_a_code_that_does_not_fit_is_refused(detector, code, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run_sweep(SMALL, FLAT, [detector], [4], code=code, max_frames=4)


CONVOLUTIONAL = cdid.ConvolutionalCode(64)


def wrap_code(code, **changes):
    members = ("n", "k", "encode", "decode", "refine")
    return SimpleNamespace(**{name: getattr(code, name) for name in members} | changes)


@pytest.mark.parametrize(
    "code", [RepetitionCode(64), CONVOLUTIONAL], ids=["repetition", "convolutional"]
)
def test_another_convention_for_llrs_is_named(code):
    run = partial(run_sweep, SMALL, FLAT, snr_db=0, max_frames=8)
    with pytest.raises(ValueError, match=r"sign is reversed.*-llr"):
        run("lmmse", code=wrap_code(code, decode=lambda llr: code.decode(-llr)))
    with pytest.raises(ValueError, match="wrong in words without noise"):
        run("lmmse", code=wrap_code(code, decode=lambda llr: code.decode(llr[:, ::-1])))
    for message, refine in {
        "only the extrinsic part": lambda llr: code.refine(llr) - llr,
        "reverses the signs": lambda llr: -code.refine(llr),
        "reverses": lambda llr: llr - code.refine(llr),
    }.items():
        with pytest.raises(ValueError, match=message):
            run("type2-turbo", code=wrap_code(code, refine=refine))
        # A detector that never refines had the right result, and keeps it.
        assert_frame_equal(
            run("lmmse", code=wrap_code(code, refine=refine)), run("lmmse", code=code)
        )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "refine",
    [
        lambda llr: CONVOLUTIONAL.refine(llr).clip(-4, 4),
        lambda llr: 20.0 - 40 * CONVOLUTIONAL.encode(CONVOLUTIONAL.decode(llr)),
        lambda llr: llr,
    ],
    ids=["saturated", "hard", "idle"],
)
def test_a_crude_refine_passes(refine):
    code = wrap_code(CONVOLUTIONAL, refine=refine)
    assert run_sweep(SMALL, FLAT, "type2-turbo", 20, 2, 4, code=code).bit_errors.sum() == 0


@pytest.mark.filterwarnings("error::UserWarning")
def test_another_librarys_block_code_passes_its_trial_and_meets_its_union_bound():
    komm = pytest.importorskip("komm")
    block = komm.HammingCode(3, extended=True)
    decoder = komm.ExhaustiveBitwiseDecoder(block, output_type="soft")
    code = SimpleNamespace(n=256, k=128, encode=block.encode, refine=decoder.decode_to_codeword)
    code.decode = lambda llr: decoder.decode(llr) < 0
    table = run_sweep(cdid.OTFS(16, 8), FLAT, "type2-turbo", None, 2, 1500, ebn0_db=5, code=code)
    # 14 words have weight 4, and each message bit is 1 in half of them.
    union = 7 * norm.sf((4 * 10**0.5) ** 0.5)
    assert 0.7 * union < table.ber.iloc[-1] < 1.1 * union
