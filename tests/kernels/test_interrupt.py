"""Ctrl-C while compiled code runs."""

import signal
import subprocess
import sys

import pytest

SCRIPT = """import signal, cdid
otfs, channel = cdid.OTFS(64, 16, 40), cdid.Channel([0.8, 0.6], [0, 40], [0, 1])
y = otfs.transmit(otfs.random_symbols(0), channel, 0.1, 0)
cdid.detect(y, otfs, channel, 0.1, "type2-damped")
signal.signal(signal.SIGALRM, signal.default_int_handler)
interrupt_count = 0
for attempt in range(20):
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.01 + 0.001 * attempt)
        cdid.detect(y, otfs, channel, 0.1, "type2-damped", 1000)
    except KeyboardInterrupt:
        interrupt_count += 1
print(interrupt_count)
"""


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_an_interrupt_raises_keyboard_interrupt_and_does_not_crash():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], text=True) == "20\n"
