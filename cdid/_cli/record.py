"""The record of a run: all that is needed to repeat it."""

import platform
from collections.abc import Collection
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import cdid
from cdid._files.channel import migrate_copy, serialize_channel_file
from cdid._files.profile import serialize_profile_file
from cdid._validation import warn
from cdid.book import catalog
from cdid.book.parameters import RUN_PARAMETERS

FORMAT = "cdid-record"
VERSION = 4
# The parameters that name a file. A record keeps its content, under the name without "_file".
SERIALIZERS = {"channel_file": serialize_channel_file, "profile_file": serialize_profile_file}
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "matplotlib", "papermill")
# How the releases that wrote versions 1 to 3 behaved where a chapter lacked one of these.
_IMPLIED_VALUES = dict(exact=True, sinusoids=1, sampling="plain", min_frames=0, same_frames=False)


class Request(NamedTuple):
    """What a run is asked to do."""

    values: dict[str, Any]  # the parameters that were given
    files: dict[str, list[str]]  # for each parameter that names a file, its content as CSV lines
    frame_counts: dict[str, Any]  # what the frame budget gave, in this run or the recorded one


def _get_versions(chapter: str) -> dict[str, str]:
    return {
        "python": platform.python_version(),
        "cdid": cdid.__version__,
        "package code": catalog.compute_package_digest(),
        "notebook code": catalog.compute_notebook_digest(chapter),
    } | {name: metadata.version(name) for name in _LIBRARIES}


def make_record(chapter: str, request: Request) -> dict[str, Any]:
    values = catalog.get_default_parameters(chapter) | request.values
    return {
        "format": FORMAT,
        "version": VERSION,
        "chapter": chapter,
        "edition": cdid.__version__,
        "parameters": {name: value for name, value in values.items() if name not in RUN_PARAMETERS},
        "frame_counts": request.frame_counts,
        "versions": _get_versions(chapter),
    } | {name.removesuffix("_file"): lines for name, lines in request.files.items()}


def _migrate(request: Request, chapter: str) -> None:
    """Spell out in `request` what a record of version 1 to 3 left unsaid."""
    for name in _IMPLIED_VALUES.keys() & catalog.parse_declarations(chapter):
        request.values.setdefault(name, _IMPLIED_VALUES[name])
    for name, lines in request.files.items():
        request.files[name] = migrate_copy(lines)


def read_record(
    content: dict[str, Any], chapter: str, path: Path, overridden: Collection[str]
) -> Request:
    """Return the request that repeats a record, without the files of `overridden` parameters."""
    if content["format"] != FORMAT or content.get("chapter") != chapter:
        raise ValueError(f"{path} is not the record of a cdid run of chapter {chapter}")
    if (version := content.get("version")) not in range(1, VERSION + 1):
        raise ValueError(f"{path} has format version {version}; this cdid reads 1 to {VERSION}")
    try:
        versions = {**content["versions"]}
        request = Request({**content["parameters"]}, {}, {**content.get("frame_counts", {})})
        for name in filter(request.values.get, SERIALIZERS.keys() - overridden):
            request.files[name] = list(map(str, content[name.removesuffix("_file")]))
            warn(f"using the copy of {request.values[name]} that is in the record.")
    except (KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged: a field is missing or invalid ({error})") from None
    if version != VERSION:
        _migrate(request, chapter)
    differences = [
        f"{name} {versions[name]} (now {current})"
        for name, current in _get_versions(chapter).items()
        if versions.get(name, current) != current
    ]
    if differences:
        warn(f"{path} was made with {', '.join(differences)}.")
    return request
