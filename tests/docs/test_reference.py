"""The reference pages name things that exist, and their examples run."""

import inspect
import io
import re
import subprocess
import sys
import warnings
from contextlib import redirect_stdout
from functools import partial
from importlib import import_module
from pkgutil import resolve_name, walk_packages

import numpy as np
import pytest
from browsing import ROOT

import cdid
from cdid.detectors import sum_product
from cdid.link.otfs import DENSE_LIMIT, SIZE_LIMIT

sweep = partial(cdid.ber_sweep, precision=None, workers=1, progress=False)


def read_page(name):
    return (ROOT / f"book/reference/{name}.md").read_text(encoding="utf-8")


def test_every_equation_is_placed_once():
    references = " ".join(re.findall(r"^\| (\(.*?) \|", read_page("equations"), re.MULTILINE))
    spans = re.findall(r"\((\d+)\)(?:–\((\d+)\))?", references)
    numbers = [n for first, last in spans for n in range(int(first), int(last or first) + 1)]
    assert sorted(numbers) == list(range(1, 38))


def test_the_places_of_the_equations_exist():
    names = re.findall(r"`(cdid\.[\w.]+)`", read_page("equations"))
    assert len(names) > 15
    assert all(resolve_name(name) is not None for name in names)


def test_notation_runs_and_satisfies_the_papers_equations():
    otfs, fading = cdid.OTFS(M=4, N=3), cdid.Rayleigh()
    channel = fading.draw(otfs, rng=0)
    names = {"np": np, "cdid": cdid, "otfs": otfs, "fading": fading, "channel": channel}
    names |= {"noise_var": 1e-20, "snr_db": 10, "delay": 0, "doppler": 0, "v": 1}
    names["result"] = cdid.detect(np.ones(otfs.size), otfs, channel, 0.1)
    names["states"] = cdid.state_evolution(otfs, channel, 0.1)
    values = {}
    for symbol, code in re.findall(
        r"^\| (.+?) \|.*\| `(.+)` \|$", read_page("notation"), re.MULTILINE
    ):
        exec(f"value = {code}", names)
        values[symbol] = names["value"]
    G, H, s, z, r, q = (values[f"${letter}$"] for letter in "GHszrq")
    np.testing.assert_allclose(G @ s, r, atol=1e-8)
    np.testing.assert_allclose(H @ z, q, atol=1e-8)


@pytest.mark.parametrize("limit", [SIZE_LIMIT, DENSE_LIMIT, sum_product.TERM_LIMIT])
def test_stated_limits_are_the_packages(limit):
    assert f"up to {limit:,}" in read_page("assumptions")


def extract_examples(name):
    return re.findall(r"```python\n(.*?)```", read_page(name), re.DOTALL)


def run_examples(name):
    names = {"__name__": "__main__"}
    exec("".join(extract_examples(name)), names)
    return names


@pytest.fixture(scope="module")
def extending():
    """The page's names after its examples have run, and what they printed."""
    with redirect_stdout(io.StringIO()) as printed:
        return run_examples("extending"), printed.getvalue()


def test_afdm_has_its_published_input_output_relation(extending):
    """Each integer path joins output p to one input q, a fixed number of bins further on."""
    afdm, p = extending[0]["AFDM"](M=16, N=8), np.arange(128)
    c1, c2 = afdm.spacing / 256, afdm.c2
    for delay, doppler in [(0, 2), (3, -1)]:
        # The paper writes a path as exp(-2j pi alpha n / N), and samples the waveform.
        q = (p - doppler + afdm.spacing * delay) % 128
        expected = np.zeros((128, 128), complex)
        expected[p, q] = np.exp(2j * np.pi * (c1 * delay**2 - q * delay / 128 + c2 * (q**2 - p**2)))
        gain = np.exp(2j * np.pi * doppler * (delay - 0.5) / 128) / np.sinc(doppler / 128)
        found = afdm.channel_matrix(cdid.Channel([gain], [delay], [doppler]), "dd")
        np.testing.assert_allclose(found, expected, atol=1e-10)


def test_the_page_gives_the_bers_of_otfs_and_afdm(extending):
    otfs, afdm = re.search(r"OTFS (\S+)\nAFDM (\S+)", extending[1]).groups()
    assert f"{otfs} and {afdm}" in read_page("extending")


@pytest.mark.parametrize("changes", [{"M": 5, "N": 3}, {"spacing": 6.5}])
def test_afdm_refuses_a_prefix_that_is_not_cyclic(extending, changes):
    with pytest.raises(ValueError, match="even MN and a whole spacing"):
        extending[0]["AFDM"](**changes)


def test_the_detector_and_the_channel_model_of_extending(extending):
    names, _ = extending
    train, mine = names["TwoMasts"](delay=2, doppler=3.5), names["my_type2"]
    table = sweep(cdid.OTFS(), train, ["type2-averaged", mine], 10, max_frames=16)
    ours, theirs = (rows.bit_errors.tolist() for _, rows in table.groupby("detector"))
    assert ours == theirs and 0 < ours[-1] < ours[0]


def test_the_wrapper_gives_the_errors_of_a_one_bit_converter(extending):
    """With N = 1 on a flat channel it keeps 16-QAM's signs, and half of the other bits."""
    flat, one_bit = cdid.Channel([1], [0], [0]), extending[0]["one_bit"]
    table = sweep(cdid.OTFS(256, 1, constellation="16qam"), flat, one_bit, 40, 1, max_frames=32)
    assert table.ber[0] == pytest.approx(1 / 4, abs=0.01)


@pytest.mark.parametrize(
    ("name", "k", "distance"), [("three_quarters", 762, 5), ("one_third", 336, 15)]
)
def test_the_punctured_codes_have_their_published_distances(extending, name, k, distance):
    """Short bursts in mid-word, at each phase of the pattern."""
    code, bursts = extending[0][name], np.arange(1, 2**12)[:, None] >> np.arange(12) & 1
    words = code.encode(np.pad(bursts, ((0, 0), (100, code.k - 112))))
    assert (words.shape[1], code.k, words.sum(axis=1).min()) == (1024, k, distance)
    link = cdid.OTFS(), cdid.Channel([1], [0], [0])
    with warnings.catch_warnings(action="error"):
        assert not sweep(*link, "type2-turbo", 9, 2, 4, code=code).bit_errors.any()


def test_the_examples_of_frames_recover_every_bit():
    names = run_examples("frames")
    assert names["wrong"] == 0 and names["mismatch"] < 1e-12


def test_every_public_name_is_on_the_api_page():
    assert set(re.findall(r":: cdid\.(\w+)", read_page("api"))) == {*cdid.__all__, "analysis"}


def test_imports_go_the_way_that_the_api_page_says():
    layout = read_page("api").partition("## The layout")[2]
    order = re.findall(r"^\| `(\w+)` \|", layout, re.MULTILINE)
    assert set(order) == {path.parent.name for path in ROOT.glob("cdid/*/__init__.py")}
    for index, directory in enumerate(order):
        for path in (ROOT / "cdid" / directory).rglob("*.py"):
            imported = re.findall(r"(?m)^ *(?:lazy )?(?:from|import) cdid\.(\w+)", path.read_text())
            assert not set(imported) & set(order[index + 1 :]), path


def test_every_annotation_in_the_package_resolves():
    """Annotations are evaluated late, so a method's name can hide a module in its own."""
    functions = []
    for module_info in walk_packages(cdid.__path__, "cdid."):
        module = import_module(module_info.name)
        classes = [member for member in vars(module).values() if isinstance(member, type)]
        for namespace in (module, *classes):
            functions += filter(inspect.isfunction, list(vars(namespace).values()))
    signatures = [inspect.signature(f) for f in functions if f.__module__.startswith("cdid")]
    assert len(signatures) > 300


def test_importing_the_package_loads_no_plotting_notebook_or_cluster_library():
    script = "import cdid, sys; cdid.detect, cdid.ber_sweep; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"matplotlib", "IPython", "nbformat", "distributed"}.isdisjoint(modules)
