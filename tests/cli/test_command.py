"""``cdid list`` and ``cdid run``, on a toy chapter."""

import errno
import json
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest

import cdid
from cdid._cli import execute, output_directory
from cdid._cli.main import main
from cdid.book import catalog, links, parameters

RECORD = Path(__file__).with_name("version-1.record.json")
OUT = Path("my {out} 'é'")


def run(*arguments, out=OUT):
    return main(["run", "toy", *map(str, arguments), "-o", str(out)])


def read_files(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir() if path.is_file()}


def test_the_version_names_the_code(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    shown = capsys.readouterr().out
    assert shown == f"cdid {cdid.__version__}, package code {catalog.compute_package_digest()}\n"


def test_list_shows_each_chapter_with_its_title(capsys):
    assert main(["list"]) == 0
    rows = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert rows.keys() == {path.stem for path in catalog.BOOK_DIRECTORY.glob("*.ipynb")}
    assert rows["ber"] == catalog.read_cell_sources("ber")[0].splitlines()[0].removeprefix("# ")


def test_list_imports_no_numerical_library():
    code = "from cdid._cli.main import main; main(['list', 'ber']); import sys; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "yaml" in modules and not {"numpy", "pandas", "matplotlib"}.intersection(modules)


@pytest.mark.parametrize("chapter", catalog.CHAPTERS)
def test_listed_defaults_can_be_typed_back(capsys, chapter):
    assert main(["list", chapter.upper()]) == 0
    rows = [line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines()[2:]]
    listed = parameters.parse_parameters(chapter, dict(setting.split("=") for setting, _ in rows))
    for name, (default, meaning) in catalog.parse_declarations(chapter).items():
        if name not in parameters.RUN_PARAMETERS:
            assert listed[name] == default
            assert meaning in [shown for _, shown in rows]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bre", "unknown chapter 'bre'. Did you mean 'ber'?"),
        ("ber --set max_dopler=2", "Did you mean 'max_doppler'?"),
        ("ber --set m=8", "Did you mean 'M'?"),
        ("ber --set n=8", "Did you mean 'N'?"),
        ("ber --set speed_kmh=8", "unknown parameter 'speed_kmh'"),
        ("ber --set seed", "--set needs NAME=VALUE"),
        ("ber --set seed=1 --set seed=2", "gives seed twice"),
        ("ber --set max_frames=many", "max_frames must be one number, got 'many'"),
        ("ber --set constellation=8psk", "unknown constellation '8psk'"),
        ("ber --set max_delay=9", "cp_length"),
        ("ber --set output_dir=x", "name the directory with -o"),
        ("ber -f absent.yml", "No such file or directory: 'absent.yml'"),
        ("ber -f typo.yml", "Did you mean 'snr_db'?"),
        ("ber -f typo.yml -f typo.yml", "-f is given more than once"),
        ("bias --set channel_file=absent.csv", "No such file or directory: 'absent.csv'"),
        ("bias --set channel_file=late.csv", "cp_length"),
        ("bias --set normalize=true", "normalize=true would have no effect"),
        ("bias --set subcarrier_spacing_hz=3e4", "only to a channel_file"),
        ("your_link --set channel_file=late.csv --set speed_kmh=500", "channel_file replaces it"),
        ("your_link --set profile_file=late.csv -f etu.yml", "profile_file replaces it"),
        ("ber --set scheduler=tcp://127.0.0.1:1 --set workers=4", "workers=4 would have no effect"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(
    tmp_path, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(tmp_path)
    Path("typo.yml").write_text("snr: 5")
    Path("etu.yml").write_text("profile: ETU")
    Path("late.csv").write_text("gain,delay,doppler\n1,9,0")
    assert main(["run", *arguments.split(), "-o", "out"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 99}, "has format version 99"),
        ({"chapter": "ber"}, "not the record of a cdid run of chapter toy"),
        ({"format": "cdid-checkpoint"}, "not the record of a cdid run"),
        ({"parameters": []}, "damaged"),
        ({"channel": None}, "damaged"),
    ],
)
def test_a_record_that_does_not_fit_is_refused(toy, capsys, changes, message):
    Path("r.json").write_text(json.dumps(json.loads(RECORD.read_bytes()) | changes))
    assert run("-f", "r.json") == 1
    assert message in capsys.readouterr().err


def test_directories_that_cannot_take_results(toy, capsys):
    Path("notes").write_text("mine")
    assert run(out="notes") == run(out="chapters") == run(out="") == 1
    with output_directory.open_staging(OUT, "toy") as staging:
        (staging / "toy.csv").write_text("under way")
        assert run() == 1
        assert read_files(staging) == {"toy.csv": b"under way"}
    errors = capsys.readouterr().err
    for cause in ["write to notes", "holds the chapters", "empty name", "another run of toy"]:
        assert cause in errors


def test_a_read_only_directory_is_refused_before_the_run(toy, capsys, monkeypatch):
    def raise_read_only(*_):  # permissions alone would not stop a test that runs as root
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(Path, "touch", raise_read_only)
    assert run(out="cd") == 1
    assert "Read-only file system); choose another -o" in capsys.readouterr().err


def test_a_run_uses_this_python_and_fills_the_directory(toy, capsys, monkeypatch):
    other = Path("jupyter/kernels/python3")
    other.mkdir(parents=True)
    (other / "kernel.json").write_text('{"argv": ["false"], "language": "python"}')
    monkeypatch.setenv("JUPYTER_PATH", str(Path("jupyter").resolve()))
    Path("cdid.py").write_text("raise SystemExit('a script of the user')")
    Path("p.yml").write_text("seed: 1\nM: 1e1\ndetectors: Type1, MFB")

    assert run("-f", "p.yml", "--set", "seed=2") == 0

    record = json.loads((OUT / "toy.record.json").read_bytes())
    assert read_files(OUT).keys() == {*record["files"], "toy.record.json"}
    assert record["files"] == ["toy-seed2.csv", "toy.csv", "toy.html", "toy.ipynb"]
    assert record["versions"]["numpy"] == np.__version__
    expected = {"M": 10, "N": 4, "seed": 2, "detectors": ["type1", "mfb"]}
    assert record["parameters"].items() >= expected.items()
    assert not record["parameters"].keys() & parameters.RUN_PARAMETERS
    (output,) = nbformat.read(OUT / "toy.ipynb", 4).cells[-1].outputs
    (counts,) = record["frame_counts"].values()
    assert output.text == f"{sys.executable} {cdid.__file__} {counts}\n"
    assert "3/3" in capsys.readouterr().err
    assert "<title>A toy</title>" in (OUT / "toy.html").read_text(encoding="utf-8")

    # Failed runs leave these results alone, and a successful one moves them to earlier/.
    first = read_files(OUT)
    (OUT / "toy-notes.csv").write_text("mine")
    for seed, message in [(13, "cdid: seed 13 is unlucky\n"), (14, "kernel stopped")]:
        assert run("--set", f"seed={seed}", "--set", "progress=no") == 1
        errors = capsys.readouterr().err
        assert message in errors and errors.count("\n") == 1
        assert read_files(OUT) == first | {"toy-notes.csv": b"mine"}

    (OUT / "toy-seed3.csv").write_text("in the way")
    counts["type1"] = 77  # as if the cost formula had been another
    Path("r.json").write_text(json.dumps(record))
    assert run("-f", "r.json", "--set", "seed=3") == 0
    assert str(OUT / "earlier" / "toy-1") in capsys.readouterr().out
    assert read_files(OUT / "earlier" / "toy-1") == first | {"toy-seed3.csv": b"in the way"}
    assert read_files(OUT).items() >= {"toy.csv": b"3", "toy-notes.csv": b"mine"}.items()
    assert not (OUT / "toy-seed2.csv").exists()
    assert b"{'type1': 77}" in read_files(OUT)["toy.ipynb"]


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """The parameters that each run gives to its chapter, which is not executed."""
    calls = []

    def record_call(chapter, values, plugin_names, frame_counts):
        calls.append(catalog.get_default_parameters(chapter) | values)
        return nbformat.v4.new_notebook(), frame_counts

    monkeypatch.setattr(execute, "execute_chapter", record_call)
    monkeypatch.chdir(tmp_path)
    return calls


def run_your_link(*settings, options=()):
    assignments = [f"--set={text}" for text in settings]
    return main(["run", "your_link", *assignments, *options, "-o", "out"])


def test_a_record_repeats_its_run_though_the_channel_file_has_changed(toy, calls, capsys):
    file = Path('a"\\n$(b) #.csv')
    file.write_text("gain;delay;doppler\n0,1-0,2i;1,5;-3")
    assert run("--set", f"channel_file={file}") == 0
    file.write_text("gain,delay,doppler\n1,0,0")
    assert run("-f", OUT / "toy.record.json", out="again") == 0
    assert "that is in the record" in capsys.readouterr().err
    assert cdid.read_channel(calls[1]["channel_file"]) == cdid.Channel([0.1 - 0.2j], [1.5], [-3])
    assert read_files(Path("again"))["toy.record.json"] == read_files(OUT)["toy.record.json"]


def test_the_channel_of_a_version_1_record_is_in_indices(toy, calls, capsys):
    assert run("-f", RECORD) == 0
    assert "made with" in capsys.readouterr().err
    assert calls[0].items() >= {"seed": 7, "exact": True, "min_frames": 0}.items()
    assert cdid.read_channel(calls[0]["channel_file"]) == cdid.Channel([0.6 - 0.8j], [1.5], [200])


@pytest.mark.parametrize(("version", "first_delay_us"), [(3, 2), (4, 0)])
def test_a_records_delays_keep_their_meaning(calls, version, first_delay_us):
    record = json.loads(RECORD.read_bytes()) | {"version": version, "chapter": "your_link"}
    record["parameters"] = {"channel_file": "gone.csv"}
    record["channel"] = ["gain_re,gain_im,delay_us,doppler_hz", "0.6,0,2,0", "0.8,0,3,0"]
    Path("r.json").write_text(json.dumps(record))
    for path in ("r.json", "out/your_link.record.json"):
        assert run_your_link(options=["-f", path]) == 0
        channel = links.make_fading(calls[-1]).draw(links.make_otfs(calls[-1]), 0)
        assert channel.delays / (128 * 15e-3) == pytest.approx([first_delay_us, first_delay_us + 1])


def test_the_copy_of_a_channel_file_keeps_its_units(calls, capsys):
    Path("rays.csv").write_text("gain,delay_us,doppler_hz\n1e-4,0,0\n1e-4,1,30")
    Path("p.yml").write_text("speed_kmh: 500")  # the default, which a file may repeat
    settings = "channel_file=rays.csv", "subcarrier_spacing_hz=3e4"
    assert run_your_link(*settings, options=["-f", "p.yml"]) == 0
    (note,) = capsys.readouterr().err.splitlines()
    assert "-77 dB" in note
    copy = cdid.read_channel(calls[0]["channel_file"], cdid.OTFS(100, 10), 1e4, True)
    assert (copy.delays.tolist(), copy.dopplers.tolist()) == ([0, 1], [0, 0.03])


@pytest.mark.parametrize("name", ["channel_file", "profile_file"])
def test_what_a_file_holds_unused_is_noted_once_and_again_on_a_repeat(calls, capsys, name):
    Path("taps.csv").write_text("delay (ns),power (dB),azimuth\n0,0,10\n300,-3,20")
    for settings, options in [
        ([f"{name}=taps.csv"], []),
        ([], ["-f", "out/your_link.record.json"]),
    ]:
        assert run_your_link(*settings, options=options) == 0
        note = capsys.readouterr().err.splitlines()[-1]
        assert note.startswith("Note: ") and note.count("azimuth") == 1


def test_an_acoustic_profile_from_lists_a_file_or_a_record(calls):
    def get_fading():
        return links.make_fading(calls[-1])

    link = ["carrier_hz=13e3", "subcarrier_spacing_hz=8", "speed_kmh=1.8", "wave_speed_mps=1500"]
    harbour = cdid.DelayProfile([0, 2e6], [0, -4])
    expected = cdid.StandardChannel(harbour, 13e3, 8, 1.8, sinusoids=8, wave_speed_mps=1500)
    assert run_your_link(*link, "profile_delays_ns=0,2e6", "profile_powers_db=0,-4") == 0
    assert get_fading() == expected
    Path("harbour.csv").write_text("delay (ms);power (dB)\n0;0\n2;-4")
    assert run_your_link(*link, "profile_file=harbour.csv") == 0
    assert get_fading() == expected
    Path("harbour.csv").unlink()
    assert run_your_link(options=["-f", "out/your_link.record.json"]) == 0
    assert get_fading() == expected
