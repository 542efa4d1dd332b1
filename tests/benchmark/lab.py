"""Time the lab in Chromium. `rows()` is for the benchmark's table; run this file to print them."""

import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from timing import Detail

TESTS = Path(__file__).parents[1]
sys.path += [str(TESTS), str(TESTS / "lab")]

from browsing import DESKTOP, launch_chromium  # noqa: E402
from lab_site import READY, build_pages  # noqa: E402

# From a slider's event, through the worker, until the panels hold their new marks and are laid out.
REDRAWS = """async count => {
    const [slider, live] = ["lab-gain", "lab-live"].map(id => document.getElementById(id));
    const times = [];
    for (let i = 0; i < count; i++) {
        await new Promise(done => requestAnimationFrame(() => setTimeout(done, 20)));
        const start = performance.now();
        slider.value = 0.3 + i / 100;
        slider.dispatchEvent(new Event("input"));
        await new Promise(done => new MutationObserver((_, observer) => {
            if (live.ariaBusy === "false") done(observer.disconnect());
        }).observe(live, {attributeFilter: ["aria-busy"]}));
        live.offsetHeight;
        times.push(performance.now() - start);
    }
    return times;
}"""
FIRST_CURVE = """async () => {
    const [button, start] = [document.getElementById("lab-run"), performance.now()];
    button.click();
    do await new Promise(requestAnimationFrame);
    while (!document.querySelector("#lab-ber .lab-line[d^=M]"));
    const time = performance.now() - start;
    button.click();
    return time;
}"""
LONGEST_PAUSE = """async () => {
    location.hash = "M=256&N=64";
    let [last, longest] = [performance.now(), 0];
    do {
        await new Promise(done => setTimeout(done));
        longest = Math.max(longest, -last + (last = performance.now()));
    } while (!document.querySelector(".lab-clouds").textContent.includes("16,384"));
    return longest;
}"""


def generate_rows():
    """Pairs of a description and a figure."""
    if not any(map(shutil.which, ["chromium-headless-shell", "chromium", "chromium-browser"])):
        return [("The lab in Chromium", "not measured: Chromium is not on the PATH")]
    with tempfile.TemporaryDirectory() as directory:
        site = build_pages(Path(directory), ["book/lab"])
        with launch_chromium() as browser:
            page = browser.new_page(viewport=DESKTOP)
            page.goto(f"{site.as_uri()}/book/lab.html#fading=fast")
            page.wait_for_selector(READY)
            redraw = statistics.median(page.evaluate(REDRAWS, 80)[20:])
            curve = statistics.median(page.evaluate(FIRST_CURVE) for _ in range(5))
            pause = page.evaluate(LONGEST_PAUSE)
    return [
        ("Lab: a redraw at 32 × 16, from input to layout", f"{redraw:.1f} ms"),
        (Detail("Lab: the first BER curve on Rayleigh fading"), f"{curve:.0f} ms"),
        (Detail("Lab: the page's longest pause during a 256 × 64 frame"), f"{pause:.0f} ms"),
    ]


if __name__ == "__main__":
    for description, figure in generate_rows():
        print(f"{description}: {figure}")
