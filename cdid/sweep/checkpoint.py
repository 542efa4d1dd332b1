"""A sweep's progress on disk: one JSON file with a format version and a checksum."""

import dataclasses
import hashlib
import json
import os
import reprlib
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from cdid import __version__
from cdid._system import write_atomically
from cdid._validation import warn
from cdid.detectors.registry import Iterations
from cdid.link.channel import Channel
from cdid.link.coding import ValidatedCode
from cdid.link.fading import DelayProfile, FixedChannel, Rayleigh, StandardChannel
from cdid.link.transforms import make_probe_vectors
from cdid.sweep import migrations
from cdid.sweep.accumulator import Histories, PointHistory
from cdid.sweep.counting import Point, Reference, check_reproducible, find_mismatch
from cdid.sweep.experiment import Experiment

FORMAT, VERSION = "cdid-checkpoint", 4
SAVE_SECONDS = 1.0
LOCK_TIMEOUT = 3.0  # seconds, in which a killed run's notebook kernel notices and exits
_RECOMPUTED_FRAMES = 24  # for each detector
_REMEDY = "The file is unchanged. Choose another path."
_INDEX_SETTINGS = ("fractional_delay", "fractional_doppler")
# The stored name and the settings of each built-in model.
_MODELS: dict[type, tuple[str, tuple[str, ...]]] = {
    Rayleigh: ("rayleigh", ("paths", "max_delay", "max_doppler", *_INDEX_SETTINGS)),
    DelayProfile: ("profile", ("delays_ns", "powers_db", "line_of_sight")),
    StandardChannel: (
        "standard",
        (
            *("profile", "carrier_hz", "subcarrier_spacing_hz", "speed_kmh", "delay_spread_ns"),
            *("sinusoids", "wave_speed_mps", *_INDEX_SETTINGS),
        ),
    ),
}


class DetectorMismatchError(ValueError):
    """A detector differs from the one that was stored under its label, as `cause` says."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}. {_REMEDY} Or give the detector another label, to keep both.")
        self.cause = cause


def _compute_digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _serialize(value: Any) -> Any:
    """Convert a fading model or one of its settings to JSON's types."""
    match value:
        case None | str() | int() | float():
            return value
        case complex():
            return [value.real, value.imag]
        case np.ndarray() | np.generic():
            return _serialize(value.tolist())
        case list() | tuple():
            return [_serialize(item) for item in value]
        case Mapping():
            return {str(key): _serialize(item) for key, item in value.items()}
        case Channel(gains=gains, delays=delays, dopplers=dopplers):
            return _serialize({"gains": gains, "delays": delays, "dopplers": dopplers})
        case FixedChannel():
            return {"@type": "fixed", **_serialize(value.channel)}
        case _ if dataclasses.is_dataclass(value):
            fields = [field.name for field in dataclasses.fields(value)]
            type_name, names = _MODELS.get(type(value), (f"custom {type(value).__name__}", fields))
            return {"@type": type_name} | {name: _serialize(getattr(value, name)) for name in names}
    raise TypeError(
        f"checkpoint cannot record {reprlib.repr(value)}: a fading model must be a dataclass whose "
        "fields are numbers, text or lists"
    )


def _serialize_code(code: ValidatedCode) -> dict[str, Any]:
    """Identify a code by how it encodes 8 messages, and decodes them in increasing noise."""
    codewords = code.encode((make_probe_vectors(8, code.k).real > 0).astype(int))
    noise = np.geomspace(1, 4, 8)[:, None] * make_probe_vectors(16, code.n)[8:].real
    decoded = code.decode(2 * (1 - 2 * codewords + noise))
    digest = _compute_digest([codewords.tolist(), decoded.tolist()])
    return {"n": code.n, "k": code.k, "digest": digest[:12]}


def serialize_settings(experiment: Experiment) -> dict[str, Any]:
    """Return every setting that the frames depend on, in JSON's types."""
    otfs, known = experiment.otfs, experiment.known
    transform = otfs.get_waveform().transform
    # A user's transform U is identified by b^H U a, for two fixed vectors.
    a, b = make_probe_vectors(2, otfs.size)
    probe = np.round(np.vdot(b, transform.to_time(a[None])) / otfs.size**0.5, 4)
    return {
        "M": otfs.M,
        "N": otfs.N,
        "cp_length": otfs.cp_length,
        "constellation": otfs.constellation,
        "pulse": otfs.pulse,
        "rolloff": otfs.rolloff,
        "pulse_span": otfs.pulse_span,
        "prefix": otfs.prefix,
        "transform": "zak" if transform.is_zak else f"{probe + 0:.4f}",  # adding 0 clears -0.0
        "fading": _serialize(experiment.fading),
        "seed": experiment.seed,
        "sampling": experiment.sampling,
        "known": None if known is None else _compute_digest(_serialize(known + 0))[:12],
        "csi": experiment.csi,
        "channel_nmse": experiment.channel_nmse,
        "code": experiment.code and _serialize_code(experiment.code),
    }


def _describe_differences(stored: Any, given: Any, name: str = "") -> Iterator[str]:
    if type(stored) is type(given) is dict and stored.get("@type") == given.get("@type"):
        for key in given | stored:
            yield from _describe_differences(stored.get(key), given.get(key), key)
    elif stored != given:
        values = f"the checkpoint has {stored!r:.300}, and the argument is {given!r:.300}"
        yield f"{name} differs: {values}"


def _read_checkpoint(path: Path) -> tuple[dict[str, Any], Histories]:
    """Return the settings and the histories in a file of any format version."""
    damaged = ValueError(f"checkpoint {path} is damaged or is not a cdid checkpoint. {_REMEDY}")
    try:
        document = json.loads(path.read_bytes())
        is_checkpoint, version = document["format"] == FORMAT, document["version"]
    except ValueError, KeyError, TypeError, RecursionError:
        raise damaged from None
    if is_checkpoint and version not in range(1, VERSION + 1):
        raise ValueError(
            f"checkpoint {path} has format version {version}; expected 1 to {VERSION}. {_REMEDY}"
        )
    content = document.get("content")
    if not is_checkpoint or document.get("sha256") != _compute_digest(content):
        raise damaged
    if version < VERSION:
        content = migrations.migrate_content(content, version)
    histories = {
        (point["detector"], point["snr_db"]): PointHistory(
            {int(count): np.array(rows) for count, rows in point["sums"].items()},
            {range(start, stop): np.array(rows) for start, stop, rows in point["references"]},
            point["cdid_version"],
        )
        for point in content["points"]
        if point["sums"]
    }
    return content["settings"], histories


class Checkpoint:
    """The `histories` of all stored points, and the file that keeps them, if `path` is not None."""

    def __init__(self, path: Path | None, experiment: Experiment) -> None:
        self._path, self._experiment = path, experiment
        self._settings = serialize_settings(experiment) if path else {}
        self._next_save_time = 0.0
        self.histories: Histories = {}
        if path and path.exists():
            settings, self.histories = _read_checkpoint(path)
            if differences := "; ".join(_describe_differences(settings, self._settings)):
                raise ValueError(
                    f"checkpoint {path} has different settings: {differences}. {_REMEDY}"
                )

    def verify_detector(self, point: Point) -> None:
        """Check that the detector of `point` reproduces the counts stored under its label.

        Counts that an earlier cdid computed differently move to a label with its version. Any
        other difference is refused.
        """
        label = point.detector.name
        stored = {snr: history for (name, snr), history in self.histories.items() if name == label}
        if not stored:
            return
        first = next(iter(stored.values()))
        iterations = first.iterations
        if migrations.is_outdated(first.version, self._settings, iterations, point.iterations):
            return self._move_to_archive(label, stored, first.version)
        if iterations != point.iterations:
            raise DetectorMismatchError(
                f"iterations differs for {label!r}: checkpoint {self._path} has {iterations}, and "
                f"this sweep {point.iterations}"
            )
        if mismatch := find_mismatch(self._experiment, _select_references(point, stored)):
            if first.version != __version__ and point.detector.algorithm != "custom":
                return self._move_to_archive(label, stored, first.version)
            if check_reproducible(self._experiment, mismatch):
                raise DetectorMismatchError(
                    f"detector {label!r} does not reproduce the errors that checkpoint "
                    f"{self._path} holds at {mismatch.point.snr_db:g} dB, so its code or cdid's "
                    "has changed"
                )
        for history in stored.values():
            history.version = __version__

    def _move_to_archive(self, label: str, snrs: Iterable[float], version: str) -> None:
        archive_label = f"{label} ({version})"
        for snr in snrs:
            self.histories[archive_label, snr] = self.histories.pop((label, snr))
        warn(
            f"the counts of {label!r} have changed since cdid {version}, so it is computed anew. "
            f"Checkpoint {self._path} keeps the old counts under the label {archive_label!r}."
        )

    def save_if_due(self) -> None:
        if (start := time.monotonic()) >= self._next_save_time:
            self.save()
            # A large checkpoint is saved less often, to keep its cost under 2%.
            self._next_save_time = start + max(SAVE_SECONDS, 50 * (time.monotonic() - start))

    def save(self) -> None:
        if self._path is None:
            return
        points = [
            {
                "detector": label,
                "snr_db": snr,
                "cdid_version": history.version,
                "sums": {str(count): rows.tolist() for count, rows in history.sums.items()},
                "references": [
                    [frames.start, frames.stop, rows.tolist()]
                    for frames, rows in history.signatures.items()
                ],
            }
            for (label, snr), history in self.histories.items()
        ]
        content = {"settings": self._settings, "points": points}
        header = {"format": FORMAT, "version": VERSION, "sha256": _compute_digest(content)}
        try:
            write_atomically(self._path, json.dumps(header | {"content": content}).encode())
        except OSError as error:
            raise OSError(
                error.errno,
                f"cannot write checkpoint {self._path}: {error.strerror}. Its content is intact. "
                "Remove the cause, or close any program that has it open, and run again.",
            ) from None


def _select_references(point: Point, stored: Mapping[float, PointHistory]) -> list[Reference]:
    """Return the worst frame of each SNR, then the second worst, up to a limit on all frames."""
    ranked = [
        (rank, Reference(point._replace(snr_db=snr), frames, signature))
        for snr, history in stored.items()
        for rank, (frames, signature) in enumerate(history.signatures.items())
    ]
    references = [reference for _, reference in sorted(ranked, key=lambda pair: pair[0])]
    totals = accumulate(len(reference.frames) for reference in references)
    return references[: sum(total <= _RECOMPUTED_FRAMES for total in totals)]


def open_checkpoint(
    stack: ExitStack, location: Any, experiment: Experiment, points: Sequence[Point]
) -> Checkpoint:
    """Lock, read and verify the file at `location`, if any. It is saved when `stack` closes."""
    if location is None:
        return Checkpoint(None, experiment)
    if not isinstance(location, str | os.PathLike):
        raise TypeError(f"checkpoint must be a file path or None, got {location!r}")
    if (path := Path(location).expanduser().resolve()).is_dir():
        raise ValueError(f"checkpoint must be a file path, but {location!r} is a directory")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        stack.enter_context(FileLock(f"{path}.lock", timeout=LOCK_TIMEOUT))
    except Timeout:
        raise ValueError(
            f"checkpoint {path} is in use by another run, which must end first"
        ) from None
    checkpoint = Checkpoint(path, experiment)
    # In sorted order, a label is verified after any counts that move to it.
    for _, point in sorted({point.detector.name: point for point in points}.items()):
        checkpoint.verify_detector(point)
    checkpoint.save_if_due()  # fails early if the file cannot be written
    stack.callback(checkpoint.save)
    return checkpoint


def find_checkpoint(
    directory: str | os.PathLike[str],
    experiment: Experiment,
    suffix: str = ".json",
    iterations: Iterations = None,
) -> Path:
    """Return the path in `directory` of the checkpoint for these settings and `iterations`.

    Releases before format 4 named their files otherwise. A matching one is copied to that path.
    """
    directory, settings = Path(directory).expanduser(), serialize_settings(experiment)
    path = directory / f"{_compute_digest([settings, _serialize(iterations)])[:12]}{suffix}"
    for old_path in sorted(directory.glob("*.json")):
        if not path.exists() and "".join(old_path.suffixes) == suffix:
            with suppress(ValueError):  # another kind of file
                old_settings, histories = _read_checkpoint(old_path)
                is_same_run = migrations.is_same_run(histories, iterations, experiment.otfs)
                if old_settings == settings and is_same_run:
                    write_atomically(path, old_path.read_bytes())
    return path
