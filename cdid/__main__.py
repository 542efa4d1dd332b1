"""The entry point of the ``cdid`` command, and of ``python -m cdid``."""

import os
import signal

from cdid._cli.main import main as run_command


def _exit_at_once(*_: object) -> None:
    # An exception would leave tracebacks inside asyncio, and become an ImportError inside a
    # compiled library. The notebook's kernel ends when it sees that this process has gone.
    os.write(2, b"\ncdid: interrupted. If the run has checkpoints, the same command resumes it.\n")
    os._exit(128 + signal.SIGINT)


def main() -> int:
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # as in a background job
        signal.signal(signal.SIGINT, _exit_at_once)
    return run_command()


if __name__ == "__main__":
    raise SystemExit(main())
