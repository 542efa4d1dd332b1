"""Where frames are computed: in this process, in local worker processes, or on a Dask cluster."""

import math
import multiprocessing
import operator
import os
import pickle
import socket
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import psutil
lazy import distributed
lazy import loky

from cdid._validation import MEMORY_BYTES, validate_int, validate_type, warn
from cdid.detectors.lmmse.banded import LANES
from cdid.sweep import counting, pickling
from cdid.sweep.counting import FrameCounts, Point, PointKey, Reference
from cdid.sweep.experiment import Experiment

TASK_SECONDS = 0.3
POLL_SECONDS = 2.0  # between requests for a cluster's worker count
_IDLE_SECONDS = 300  # for which local workers wait for the next sweep
_TASK_VALUE_LIMIT = 2**20  # frames times iterations
_TRIAL_FRAMES = 2  # one frame would compile kernels that larger batches do not use


class _TaskResult(NamedTuple):
    counts: list[FrameCounts]
    frame_seconds: float


class _Mismatch(NamedTuple):
    """A point at which a worker does not reproduce the caller's trial frames."""

    key: PointKey
    host: str


class Executor:
    """Computes frames in this process, in tasks of about `TASK_SECONDS`."""

    def __init__(self, experiment: Experiment, points: Sequence[Point]) -> None:
        self.experiment, self.points = experiment, {point.key: point for point in points}
        self._frame_seconds: dict[tuple[PointKey, ...], float] = {}

    def count_errors(
        self, keys: tuple[PointKey, ...], frames: range
    ) -> Iterator[list[FrameCounts]]:
        """Yield the counts at the points with these keys, for consecutive parts of `frames`."""
        while frames:
            task_frames = frames[: self._choose_task_size(keys, len(frames))]
            counts, self._frame_seconds[keys] = self.run_task(keys, task_frames)
            yield counts
            frames = frames[len(task_frames) :]

    def run_task(self, keys: tuple[PointKey, ...], frames: range) -> _TaskResult:
        start = time.perf_counter()
        counts = counting.count_errors(self.experiment, [self.points[key] for key in keys], frames)
        return _TaskResult(counts, (time.perf_counter() - start) / len(frames))

    def _choose_task_size(self, keys: tuple[PointKey, ...], limit: float) -> int:
        if (seconds := self._frame_seconds.get(keys)) is None:
            return _TRIAL_FRAMES
        value_count = sum(self.points[key].iterations for key in keys)
        size = math.ceil(min(TASK_SECONDS / seconds, _TASK_VALUE_LIMIT / value_count, limit))
        # The kernels solve LANES frames at once. Fill them, unless that makes a task too long.
        return LANES * math.ceil(size / LANES) if LANES * seconds < 10 * TASK_SECONDS else size


_loaded_executors: dict[uuid.UUID, Executor] = {}  # the last one that this process has verified
_LOAD_LOCK = threading.Lock()  # a cluster's worker may run several tasks at once


def _run_in_worker(
    payload_id: uuid.UUID,
    payload: bytes,
    user_modules: set[str],
    keys: tuple[PointKey, ...],
    frames: range,
) -> _TaskResult | _Mismatch | pickling.ModuleRequired:
    try:
        with pickling.block_imports(user_modules):
            with _LOAD_LOCK:
                if (executor := _loaded_executors.get(payload_id)) is None:
                    _loaded_executors.clear()
                    _, executor, references = pickling.deserialize_in_worker(payload)
                    if mismatch := counting.find_mismatch(executor.experiment, references.values()):
                        return _Mismatch(mismatch.point.key, socket.gethostname())
                    _loaded_executors[payload_id] = executor
            return executor.run_task(keys, frames)
    except pickling.ModuleRequired as error:
        return error


class _ParallelExecutor(Executor):
    """Computes frames in workers, each of which must first reproduce some trial frames."""

    def __init__(self, experiment: Experiment, points: Sequence[Point]) -> None:
        super().__init__(experiment, points)
        self._references: dict[PointKey, Reference] = {}
        self._imported_modules: dict[str, Any] = {}  # what the user's functions import as they run
        self._worker_function: partial[Any] | None = None

    def _get_pool(self) -> futures.Executor:
        raise NotImplementedError

    def _count_workers(self) -> int:
        raise NotImplementedError

    def _restart_workers(self) -> bool:
        """Return whether the workers were replaced, so that a failed task is worth a retry."""
        return False

    def count_errors(
        self, keys: tuple[PointKey, ...], frames: range
    ) -> Iterator[list[FrameCounts]]:
        pending: deque[futures.Future[Any]] = deque()
        unsent, total = frames, len(frames)
        while frames:
            worker_count = self._count_workers()
            while unsent and len(pending) < 2 * worker_count:
                size = self._choose_task_size(keys, total / worker_count)
                pending.append(self._submit(keys, unsent[:size]))
                unsent = unsent[size:]
            if not futures.wait([pending[0]], POLL_SECONDS).done:
                continue
            result = pending[0].exception() or pending[0].result()
            if isinstance(result, _TaskResult):
                pending.popleft()
                counts, self._frame_seconds[keys] = result
                yield counts
                frames = frames[len(counts[0].weights) :]
            else:
                if not isinstance(result, Exception):
                    futures.wait(pending)  # a worker must not hold two payloads at once
                self._handle_failure(result)
                pending.clear()
                unsent = frames

    def _submit(self, keys: tuple[PointKey, ...], frames: range) -> futures.Future[Any]:
        if self._worker_function is None:
            self._run_trial_frames()
            self._serialize_sweep()
        # A lambda is pickled by value, so a scheduler can unpack it without having cdid.
        request = pickle.dumps((self._worker_function, keys, frames))
        return self._get_pool().submit(lambda data: operator.call(*pickle.loads(data)), request)

    def _run_trial_frames(self) -> None:
        """Keep each detector's results at its lowest, median and highest SNR as references."""
        snrs, frames = sorted({snr for _, snr in self.points}), range(_TRIAL_FRAMES)
        selected = snrs[0], snrs[len(snrs) // 2], snrs[-1]
        keys = tuple(key for key, point in self.points.items() if point.snr_db in selected)
        for key, counts in zip(keys, self.run_task(keys, frames).counts, strict=True):
            self._references[key] = Reference(self.points[key], frames, counts.signatures.sum(0))

    def _serialize_sweep(self) -> None:
        executor, payload_id = Executor(self.experiment, [*self.points.values()]), uuid.uuid4()
        user_modules = set(pickling.find_user_modules())
        payload = pickling.serialize_by_value((self._imported_modules, executor, self._references))
        self._worker_function = partial(_run_in_worker, payload_id, payload, user_modules)
        # A cluster's threads in this very process must not unload the user's modules.
        _loaded_executors.clear()
        _loaded_executors[payload_id] = executor

    def _handle_failure(self, failure: BaseException | _Mismatch) -> None:
        """Remove the cause of a task's failure, or raise an error that names it."""
        match failure:
            case pickling.ModuleRequired(args=[name]):
                if name in self._imported_modules:
                    raise TypeError(f"module {name} cannot be sent to a worker. Use workers=1.")
                self._imported_modules[name] = sys.modules[name]
                self._serialize_sweep()
            case _Mismatch(key, host):
                if not counting.check_reproducible(self.experiment, self._references[key]):
                    self._references = {k: v for k, v in self._references.items() if k[0] != key[0]}
                    self._serialize_sweep()
                elif not self._restart_workers():
                    raise ValueError(
                        f"detector {key[0]!r} gives different results in a worker on {host}, "
                        "so cdid, a library or a data file differs there. If you have edited cdid, "
                        "restart Python. On a cluster, install the same versions on all machines."
                    )
            case _ if self._restart_workers():
                pass
            case BaseException():
                raise failure


def _exit_with_caller(caller_id: int) -> None:
    def wait_and_exit() -> None:
        with suppress(psutil.NoSuchProcess):
            caller = psutil.Process(caller_id)
            while caller.is_running() and caller.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=wait_and_exit, daemon=True).start()


class _LocalExecutor(_ParallelExecutor):
    """Worker processes on this machine, which later sweeps reuse."""

    def __init__(self, experiment: Experiment, points: Sequence[Point], worker_count: int) -> None:
        super().__init__(experiment, points)
        self._worker_count, self._has_restarted = worker_count, False

    def _get_pool(self) -> Any:
        return loky.get_reusable_executor(
            self._worker_count,
            timeout=_IDLE_SECONDS,
            initializer=_exit_with_caller,
            initargs=(os.getpid(),),
        )

    def _count_workers(self) -> int:
        return self._worker_count

    def _restart_workers(self) -> bool:
        # An earlier sweep's workers may have another directory or path, or have met a Ctrl-C.
        if self._has_restarted:
            return False
        self.kill_workers()
        self._has_restarted = True
        return True

    def kill_workers(self) -> None:
        self._get_pool().shutdown(kill_workers=True)


class _ClusterExecutor(_ParallelExecutor):
    """The workers of a Dask scheduler, which may join and leave."""

    def __init__(self, experiment: Experiment, points: Sequence[Point], client: Any) -> None:
        super().__init__(experiment, points)
        self._client, self._thread_count, self._next_poll_time = client, 1, 0.0

    def _get_pool(self) -> futures.Executor:
        return self._client.get_executor(pure=False)

    def _count_workers(self) -> int:
        if time.monotonic() >= self._next_poll_time:
            try:
                thread_count = sum(self._client.nthreads().values())
            except OSError as error:
                raise futures.CancelledError from error
            if self._thread_count and not thread_count:
                warn(f"the scheduler has no workers at {time.strftime('%X')}. The sweep waits.")
            self._thread_count, self._next_poll_time = thread_count, time.monotonic() + POLL_SECONDS
        return max(self._thread_count, 1)


@contextmanager
def _connect_to_scheduler(address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, timeout=3, set_as_default=False)
    except ImportError:
        raise ValueError(
            f"scheduler={address!r} needs Dask: install cdid with its extra 'cluster'"
        ) from None
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"cannot reach the Dask scheduler at {address!r}: {error}. Check the address, and "
            "that `dask scheduler` is running."
        ) from None
    with client:
        try:
            yield client
        except Exception as error:
            # A client that cannot reconnect closes itself, and then fails in many ways.
            if client.status == "running" and not isinstance(error, futures.CancelledError):
                raise
            raise ConnectionError(
                f"lost the Dask scheduler at {address}. Restart it and run the sweep again."
            ) from error


@contextmanager
def open_executor(
    experiment: Experiment, points: Sequence[Point], workers: int, scheduler: str | None
) -> Iterator[Executor]:
    """Yield the executor for these arguments of `ber_sweep`."""
    # A worker takes about 100 MB.
    worker_count = validate_int("workers", workers, 1, min(MEMORY_BYTES // 10**8, 1024))
    if scheduler is not None:
        with _connect_to_scheduler(validate_type("scheduler", scheduler, str)) as client:
            yield _ClusterExecutor(experiment, points, client)
    # A daemon, such as a worker of multiprocessing.Pool, may not have children.
    elif worker_count == 1 or multiprocessing.current_process().daemon:
        yield Executor(experiment, points)
    else:
        executor = _LocalExecutor(experiment, points, worker_count)
        try:
            yield executor
        except futures.BrokenExecutor as error:
            raise ValueError(
                "a worker died: it ran out of memory, was killed, or a detector crashed it. Try "
                f"fewer than {worker_count} workers."
            ) from error
        except BaseException:
            executor.kill_workers()
            raise
