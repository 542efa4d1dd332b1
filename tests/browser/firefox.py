"""The system's Firefox, by its own WebDriver BiDi server. Playwright needs a patched one."""

import json
import os
import re
import shutil
import subprocess
from contextlib import closing, contextmanager

import pytest
import websocket

_TIMEOUT_SECONDS = 180
_UNTIL = """async () => {{
    while (!({condition})) await new Promise(done => setTimeout(done, 50));
}}"""


class Firefox:
    """One tab. `events` gathers its log entries and finished downloads."""

    def __init__(self, socket):
        self._socket, self.events = socket, []
        self._send("session.new", capabilities={})
        self._send("session.subscribe", events=["log.entryAdded", "browsingContext.downloadEnd"])
        self._tab = self._send("browsingContext.create", type="tab")["context"]

    def _receive(self):
        message = json.loads(self._socket.recv())
        assert message["type"] != "error", message
        if message["type"] == "event":
            self.events.append(message["params"])
        return message

    def _send(self, method, **params):
        self._socket.send(json.dumps({"id": 1, "method": method, "params": params}))
        while (message := self._receive())["type"] == "event":
            pass
        return message["result"]

    def _run_script(self, expression):
        target = {"context": self._tab}
        reply = self._send(
            "script.evaluate", expression=expression, target=target, awaitPromise=True
        )
        assert reply["type"] == "success", reply
        return reply["result"]

    def open(self, address):
        self._send("browsingContext.navigate", context=self._tab, url=address, wait="complete")

    def evaluate(self, expression):
        return self._run_script(expression)["value"]

    def wait(self, condition):
        self._run_script(f"({_UNTIL.format(condition=condition)})()")

    def send_click(self, selector, drag=0):
        """Click the middle of an element, or drag from there so many pixels to the right."""
        element = f"document.querySelector({json.dumps(selector)})"
        self._run_script(f"{element}.scrollIntoView({{block: 'center', behavior: 'instant'}})")
        origin = {"type": "element", "element": {"sharedId": self._run_script(element)["sharedId"]}}
        steps = [
            {"type": "pointerMove", "origin": origin, "x": 0, "y": 0},
            {"type": "pointerDown", "button": 0},
            {"type": "pointerMove", "origin": "pointer", "x": drag, "y": 0},
            {"type": "pointerUp", "button": 0},
        ]
        mouse = {"type": "pointer", "id": "mouse", "actions": steps}
        self._send("input.performActions", context=self._tab, actions=[mouse])

    def fetch_download(self, selector):
        """Click a link, and give the path of its file."""
        before = len(self.events)
        self.send_click(selector)
        while not (ended := [event for event in self.events[before:] if "status" in event]):
            self._receive()
        return ended[0]["filepath"]


@contextmanager
def launch_firefox(directory):
    """It works offline, and keeps its profile and downloads in `directory`."""
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    if not program:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("this test needs firefox on the PATH (on Debian: apt install firefox-esr)")
    settings = {"browser.download.folderList": 2, "browser.download.dir": str(directory)}
    lines = [f'user_pref("{name}", {json.dumps(value)});' for name, value in settings.items()]
    (directory / "user.js").write_text("\n".join(lines))
    options = ["--headless", "--offline", "--no-remote", "--remote-debugging-port=0"]
    with subprocess.Popen(
        [program, *options, "--profile", directory],
        env=os.environ | {"HOME": str(directory)},
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            output = (re.search(r"listening on (ws://\S+)", line) for line in process.stderr)
            address = f"{next(filter(None, output))[1]}/session"
            direct = {"suppress_origin": True, "http_no_proxy": ["127.0.0.1"]}
            with closing(
                websocket.create_connection(address, _TIMEOUT_SECONDS, **direct)
            ) as socket:
                yield Firefox(socket)
        finally:
            process.terminate()
