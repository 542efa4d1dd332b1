"""The code blocks of the recipes page, against closed forms and the built-in detectors."""

import re
from contextlib import chdir
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
import yaml

import cdid

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "book/reference/recipes.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The page's variables after all of its code has run."""
    variables = {"__name__": "__main__"}
    with chdir(tmp_path_factory.mktemp("recipes")):
        code = "".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL))
        exec(code.replace('"book/', f'"{ROOT.as_posix()}/book/'), variables)
        variables["train"] = dict(np.load("train.npz"))
    return variables


def simulate(results, fading, detector, snr_db):
    return cdid.ber_sweep(results["otfs"], fading, detector, snr_db, **results["options"])


def test_exported_frames_are_those_of_the_sweep(results):
    expected = simulate(results, results["fading"], "lmmse", results["snrs"]).query(
        "iteration == 1"
    )
    assert [row["ber"] for row in results["rows"]] == pytest.approx(expected.ber.tolist())
    assert np.mean(results["train"]["bits"] != results["data"]["bits"]) == pytest.approx(0.5, 0.03)


def test_the_worked_tap_and_the_textbook_channel(results):
    assert results["entry"] == pytest.approx(0.75 * np.exp(2j * np.pi * 2 * 8.375 / 128), 1e-3)
    m = np.arange(128)[:, None]
    lags, energies = (m - m.T + 64) % 128 - 64, np.zeros(2)
    for seed in range(100):
        channel = cdid.Rayleigh().draw(results["otfs"], seed)
        G = results["otfs"].channel_matrix(channel, "time")
        paths = zip(channel.gains, channel.delays, channel.dopplers, strict=True)
        sinc = sum(
            h * np.exp(2j * np.pi * k * (m - d) / 128) * np.sinc(lags - d) for h, d, k in paths
        )
        energies += np.sum(abs(sinc - G) ** 2), np.sum(abs(G) ** 2)
    assert round(10 * np.log10(energies[0] / energies[1])) == -8


@pytest.mark.parametrize(("M", "stated"), [(16, "0.90"), (128, "0.74")])
def test_the_stated_received_energy_of_eva(M, stated):
    eva = cdid.StandardChannel("EVA", 4e9, 15e3, 250)
    fraction = np.array(eva.delays_ns) * 1e-9 * M * 15e3 % 1
    powers = eva.powers.reshape(len(fraction), -1).sum(axis=1)
    assert f"{powers @ (fraction**2 + (1 - fraction) ** 2):.2f}" == stated and stated in PAGE


def test_papermill_and_the_library_give_the_same_study(results):
    query = "detector == 'lmmse' and iteration == 5 and speed_kmh in (30, 500)"
    by_run, by_speed = (results[name].query(query) for name in ("by_run", "by_speed"))
    assert by_run.bit_errors.tolist() == by_speed.bit_errors.tolist()
    assert by_run.speed_kmh.tolist() == [30, 500] and set(by_run.M) == {16}


def test_the_per_bin_function_is_type2_until_its_rule_changes(results):
    errors = results["by_rule"].groupby("detector").bit_errors.agg(list)
    expected = simulate(results, results["low_doppler"], "type2", 8).bit_errors.tolist()
    assert errors["posterior"] == expected != errors["keep prior"]
    assert f"{results['negative_fraction']:.0%} of the bins" in PAGE
    assert all(map(resolve_name, re.findall(r"`(cdid\.[\w.]+)`", PAGE)))


def test_uamp_starts_as_lmmse_and_ends_between_it_and_the_bound(results):
    errors = results["curves"].query("iteration == 1").groupby("detector").bit_errors.agg(list)
    assert errors["UAMP"] == errors["LMMSE"]
    gap = results["gaps"].gap
    assert 0 == gap["MFB"] < gap["UAMP"] < gap["LMMSE"] - 1
    assert re.search(rf"\nUAMP( & [\d.]+){{3}} & {gap['UAMP']:.1f} \\\\\n", results["latex"])


def test_the_bibtex_entry_matches_the_citation_file():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    entry = re.sub("[{}]", "", PAGE.partition("```bibtex")[2])
    fields = citation["title"], citation["authors"][0]["name"], citation["date-released"].year
    assert (
        all(f"= {field}," in entry for field in fields) and f"version {cdid.__version__}" in entry
    )
