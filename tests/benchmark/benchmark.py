"""Time the package, and rewrite the performance page's figures and the times that chapters plot.

Run by `make bench`, on a machine that is otherwise idle. It takes five to ten minutes.
"""

import os
import platform
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import coded
import detectors
import frame_times
import lab
import numba
import numpy as np
import sampling
import scipy
import type2
import wide
from matplotlib.figure import Figure
from threadpoolctl import threadpool_info, threadpool_limits
from timing import (
    Detail,
    format_duration,
    measure_frame_time,
    measure_marginal_frame_time,
    measure_seconds,
    run_interleaved,
)

import cdid
from cdid.plot import get_style as style

PAGE = Path(__file__).parents[2] / "book" / "reference"
KERNEL_OVERRIDES = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")

SWEEP = """import cdid
cdid.ber_sweep(cdid.OTFS({M}, {N}, {delay}), cdid.Rayleigh(max_delay={delay}), "{name}", 16,
               max_frames={frames}, precision=None, workers=1, progress=False)
"""
# On Linux, ru_maxrss starts from the parent's size.
PRINT_PEAK = """import re, resource, sys
if sys.platform == "linux":
    print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
IMPORT_LIBRARIES = "import numpy, scipy.linalg, scipy.fft, scipy.special, pandas, numba"
FIRST_DETECTION = """import cdid
otfs = cdid.OTFS()
channel = cdid.Rayleigh().draw(otfs, 0)
cdid.detect(otfs.transmit(otfs.random_symbols(0), channel, 0.03, 0), otfs, channel, 0.03)
"""


def run_python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=os.environ | environment, text=True)


def measure_memory_rows():
    def measure_peak_mb(M=32, N=16, delay=3, frames=2, name="type2-averaged"):
        code = SWEEP.format(M=M, N=N, delay=delay, frames=frames, name=name)
        return int(run_python(code + PRINT_PEAK)) / 1e6

    large = measure_peak_mb(512, 128, 20)
    yield "Peak memory at 512 × 128, delays to 20", f"{large:.0f} MB"
    yield (
        "Peak memory of `type2-fast` at 512 × 128",
        f"{measure_peak_mb(512, 128, 3, 8, 'type2-fast'):,.0f} MB",
    )
    few, many = measure_peak_mb(frames=2000), measure_peak_mb(frames=20_000)
    measured = f"{many:.0f} MB against {few:.0f} MB"
    yield Detail("Peak memory, 20,000 frames against 2,000"), measured


def measure_worker_rows():
    def run_sweep(frames, workers):
        return frames * measure_frame_time("type2-averaged", frames, workers=workers)

    start = run_sweep(16, workers=2)
    frames = round(25 * 4000 / run_sweep(4000, workers=1))
    while True:
        # The machine's speed drifts, so two workers run both before and after one.
        before, one, after = (run_sweep(frames, workers) for workers in (2, 1, 2))
        if one >= 20:
            break
        frames = round(frames * 24 / one)
    two = (before + after) / 2
    measured = f"{one / two:.2f} times faster ({format_duration(two)}, {format_duration(one)})"
    yield "Two running workers against one", measured
    measured = f"{format_duration(start)}; counting it, {one / (two + start):.2f} times faster"
    yield Detail("Starting the two workers, once in a process"), measured


def measure_startup_rows():
    codes = {"libraries": IMPORT_LIBRARIES, "detect": FIRST_DETECTION}
    t = run_interleaved(
        {key: partial(measure_seconds, partial(run_python, code)) for key, code in codes.items()}, 5
    )
    extra = t["detect"] - t["libraries"]
    title = Detail("`import cdid` and one `detect`, beyond importing its libraries")
    yield title, format_duration(extra)
    with tempfile.TemporaryDirectory() as cache:
        code = SWEEP.format(M=32, N=16, delay=3, frames=8, name="type2-averaged")
        run_sweep = partial(run_python, code, NUMBA_CACHE_DIR=cache)
        compiling = measure_seconds(run_sweep) - measure_seconds(run_sweep)
    yield Detail("Compiling for the first banded sweep, once"), format_duration(compiling)


def plot_scaling():
    for name in ("type2", "type2-fast", "type2-averaged"):
        measure_frame_time(name, 1)  # compiles the kernels for single frames
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    shapes = [(16, 8), (32, 16), (64, 16), (64, 32), (128, 64), (256, 128), (512, 256)]
    for name, count, work, min_frames in (
        ("type2", 4, 2**10, 1),
        ("type2-fast", 5, 2**15, 8),
        ("type2-averaged", len(shapes), 2**18, 1),
    ):
        links = [cdid.OTFS(*shape) for shape in shapes[:count]]
        times = [
            measure_marginal_frame_time(name, max(work // otfs.size, min_frames), otfs)
            for otfs in links
        ]
        axes.loglog(
            [otfs.size for otfs in links], np.array(times) * 1e3, **style(name) | {"label": name}
        )
    sizes = np.array([otfs.size for otfs in links])
    axes.loglog(
        sizes, 1e3 * times[1] * sizes / sizes[1], ":", color="0.3", label="in proportion to MN"
    )
    axes.set(xlabel="Frame size MN (symbols)", ylabel="Time for one frame (ms)")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(PAGE / "performance-scaling.png", dpi=150)


def describe_hardware():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    blas = sorted({f"{b['internal_api']} ({b.get('architecture')})" for b in threadpool_info()})
    return (
        f"Measured on {model[1] if model else platform.machine()}, {os.cpu_count()} logical cores, "
        f"with Python {platform.python_version()}, NumPy {np.__version__}, SciPy "
        f"{scipy.__version__}, Numba {numba.__version__} and {', '.join(blas)}."
    )


def main():
    if any([os.environ.pop(name, None) for name in KERNEL_OVERRIDES]):
        os.execv(sys.executable, [sys.executable, *sys.argv])  # BLAS has already read them
    lines = ["| What | Measured |", "|---|---|"]
    with threadpool_limits(1):
        for rows in (
            detectors.generate_rows,
            type2.generate_rows,
            wide.generate_rows,
            coded.generate_rows,
            sampling.generate_rows,
            measure_memory_rows,
            measure_worker_rows,
            measure_startup_rows,
            lab.generate_rows,
        ):
            for title, measured in rows():
                print(f"{title}: {measured}", flush=True)
                if not isinstance(title, Detail):
                    lines.append(f"| {title} | {measured} |")
        (PAGE / "performance-table.txt").write_text(
            "\n".join([*lines, "", describe_hardware(), ""]), "utf-8"
        )
        frame_times.write()
        plot_scaling()
        wide.plot(PAGE / "performance-delay.png")


if __name__ == "__main__":
    main()
