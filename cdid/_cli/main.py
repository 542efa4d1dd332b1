"""``cdid list`` and ``cdid run``."""

import argparse
import sys
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import cdid
from cdid.book import catalog
from cdid.book.value_parsers import format_cli_value
lazy import cdid._cli.execute as execute
lazy import cdid._cli.output_directory as output_directory
lazy import cdid._cli.plugins as plugins
lazy import cdid._cli.record as record
lazy import cdid._cli.report as report
lazy import cdid.book.parameters as parameters
lazy from cdid._files.parameters import read_parameters
lazy from cdid._validation import validate_choice

_PROFILE_SOURCES = ("profile_file", "profile_delays_ns", "profile_powers_db")


def _get_command_defaults(directory: Path) -> dict[str, Any]:
    """Return the values in which the command differs from the notebooks' defaults."""
    return {"progress": True, "checkpoint": str(directory / "checkpoints")}


def _list_chapters(chapter: str | None) -> None:
    if chapter is None:
        rows = {name: catalog.read_title(name) for name in catalog.CHAPTERS}
    else:
        print(f"{catalog.read_title(chapter)}\n")
        command_defaults = _get_command_defaults(Path("DIR"))
        rows = {
            f"{name}={format_cli_value(command_defaults.get(name, default))}": description
            for name, (default, description) in catalog.parse_declarations(chapter).items()
            if name != "output_dir"
        }
    width = min(max(map(len, rows)), 30)
    print("\n".join(f"{left:{width}}  {right}" for left, right in rows.items()))


def _parse_assignments(texts: list[str]) -> dict[str, str]:
    assignments = {}
    for text in texts:
        name, _, value = map(str.strip, text.partition("="))
        if not (name and value):
            raise ValueError(f"--set needs NAME=VALUE, such as max_frames=1000; got {text!r}")
        if name in assignments:
            raise ValueError(f"--set gives {name} twice; keep one")
        assignments[name] = value
    return assignments


def _reject_ignored(names: list[str], values: dict[str, Any]) -> None:
    """Refuse a parameter among `names` that has no effect beside the other `values`."""
    reasons = {}
    has_standard_channel = "profile" in values
    if values.get("channel_file") is None:
        reasons["normalize"] = "it applies only to a channel_file"
        if not has_standard_channel:
            reasons["subcarrier_spacing_hz"] = reasons["normalize"]
    elif has_standard_channel:
        model = [field.name for field in fields(cdid.StandardChannel)]
        reasons = dict.fromkeys([*model, *_PROFILE_SOURCES], "channel_file replaces it")
        del reasons["subcarrier_spacing_hz"]  # it converts the file's units too
    for source in filter(values.get, _PROFILE_SOURCES):
        reasons["profile"] = f"{source} replaces it"
    if values.get("scheduler"):
        reasons["workers"] = "the scheduler's workers do the work"
    for name in names:
        if name in reasons and values[name] is not None:
            setting = f"{name}={format_cli_value(values[name])}"
            raise ValueError(f"{setting} would have no effect, since {reasons[name]}. Remove it.")


def _read_request(chapter: str, paths: list[Path], texts: list[str]) -> record.Request:
    """Read what ``-f`` and ``--set`` ask for, and import the detectors that ``--set`` names."""
    if len(paths) > 1:
        raise ValueError("-f is given more than once; use one file, and --set for changes to it")
    assignments = _parse_assignments(texts)
    content = read_parameters(paths[0].expanduser()) if paths else {}
    is_record = "format" in content
    request = record.Request(content, {}, {})
    if is_record:
        request = record.read_record(content, chapter, paths[0], assignments)
    trusted_names = plugins.find_names(assignments)
    if untrusted := set(plugins.find_names(request.values)).difference(trusted_names):
        raise ValueError(
            f"{paths[0]} names code to import, {min(untrusted)!r}, which only the command line "
            "may do. If you trust it, give the same detectors with --set."
        )
    plugins.register(trusted_names)

    values = parameters.parse_parameters(chapter, request.values | assignments)
    if "output_dir" in values:
        raise ValueError("output_dir cannot be set here; name the directory with -o")
    # A record lists every parameter, used or not, and a file may repeat the defaults.
    explicit = assignments | ({} if is_record else parameters.find_changes(chapter, values))
    _reject_ignored(list(explicit), catalog.get_default_parameters(chapter) | values)
    return request._replace(values=values)


def _prepare_run(chapter: str, paths: list[Path], texts: list[str]) -> record.Request:
    """Return the checked request. This writes nothing, and prints warnings as notes."""
    capture = warnings.catch_warnings(record=True, action="always", category=UserWarning)
    with capture as caught, tempfile.TemporaryDirectory() as temporary:
        request = _read_request(chapter, paths, texts)
        copies = output_directory.write_copies(Path(temporary), request.values, request.files)
        parameters.make_parameters(chapter, request.values | copies)
    for message in dict.fromkeys(str(entry.message) for entry in caught):
        print(f"Note: {message}", file=sys.stderr)
    for name, serialize in record.SERIALIZERS.items():
        if request.values.get(name) is not None and name not in request.files:
            request.files[name] = serialize(request.values[name])
    return request


def _run_chapter(chapter: str, request: record.Request, directory: Path) -> None:
    """Execute the chapter in a staging directory, and then move its results into `directory`."""
    defaults = catalog.get_default_parameters(chapter)
    plugin_names = plugins.find_names(request.values)
    with output_directory.open_staging(directory, chapter) as staging:
        settings = _get_command_defaults(directory) | {"output_dir": str(staging)}
        if plugin_names:  # an edited detector must not meet the counts of its earlier code
            settings["checkpoint"] += f"/{plugins.compute_digest(plugin_names)}"
        settings = {name: value for name, value in settings.items() if name in defaults}
        settings |= request.values
        settings |= output_directory.write_copies(directory, request.values, request.files)
        notebook, counts = execute.execute_chapter(
            chapter, settings, plugin_names, request.frame_counts
        )
        report.write_outputs(notebook, chapter, staging)
        content = record.make_record(chapter, request._replace(frame_counts=counts))
        names, archive = output_directory.publish(staging, directory, content)
    if archive:
        print(f"Moved the earlier results to {archive}")
    print(f"Wrote to {directory}: {', '.join(names)}\nOpen {directory / chapter}.html")


def _make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("cdid", description="Rerun the book's chapters.")
    version = f"cdid {cdid.__version__}, package code {catalog.compute_package_digest()}"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(dest="command", required=True)
    listing = commands.add_parser("list", help="show the chapters, or one chapter's parameters")
    listing.add_argument("chapter", nargs="?", metavar="CHAPTER")

    example = "example: cdid run ber --set max_doppler=2 --set snr_db=0:2:20 -o out"
    set_help = "a parameter from 'cdid list CHAPTER'; it overrides the file"
    file_help = "parameters in YAML or JSON, or the record of an earlier run"
    run = commands.add_parser("run", help="run a chapter with your parameters", epilog=example)
    run.add_argument("chapter", metavar="CHAPTER", help="a name from 'cdid list'")
    run.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=set_help)
    run.add_argument("-f", "--file", action="append", default=[], type=Path, help=file_help)
    run.add_argument("-o", "--output", required=True, metavar="DIR", help="the output directory")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _make_parser().parse_args(argv)
    try:
        chapter = options.chapter
        if chapter not in (None, *catalog.CHAPTERS):
            chapter = validate_choice("chapter", chapter, catalog.CHAPTERS)
        if options.command == "list":
            _list_chapters(chapter)
        elif options.output:
            request = _prepare_run(chapter, options.file, options.set)
            _run_chapter(chapter, request, Path(options.output).expanduser())
        else:
            raise ValueError("-o must name a directory, got an empty name")
    except (ValueError, TypeError, OSError, RuntimeError) as error:
        print(f"cdid: {error}", file=sys.stderr)
        return 1
    return 0
