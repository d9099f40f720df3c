"""Headless Chromium, through the few WebDriver commands that the tests need."""

import base64
import contextlib
import json
import shutil
import urllib.error
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .process import DEADLINE, Process, free_port, wait_for
from .tools import tool

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))

_ARGUMENTS = [
    "--headless",
    "--hide-scrollbars",
    # Root can't use the sandbox, and containers have little shared memory.
    "--no-sandbox",
    "--disable-dev-shm-usage",
    "--disable-gpu",
    # Over a pipe, the browser ends when the driver does.
    "--remote-debugging-pipe",
    # It can reach nothing but loopback.
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


class WebDriverError(Exception):
    pass


def _call(method: str, url: str, body: object = None) -> Any:
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(url, data, {"Content-Type": "application/json"}, method=method)
    try:
        with _DIRECT.open(request, timeout=DEADLINE) as response:
            return json.load(response)["value"]
    except urllib.error.HTTPError as error:
        failure = json.load(error)["value"]
        raise WebDriverError(failure["error"], failure["message"]) from None


class Browser:
    def __init__(self, session_url: str) -> None:
        self._url = session_url

    def open(self, url: str) -> None:
        self._post("url", url="about:blank")
        self._post("url", url=url)

    def emulate(self, width: int, height: int, scheme: str = "light", scale: int = 1) -> None:
        screen = {"width": width, "height": height, "deviceScaleFactor": scale}
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        for command, parameters in [
            ("Emulation.setDeviceMetricsOverride", {**screen, "mobile": width < 600}),
            ("Emulation.setEmulatedMedia", {"features": features}),
        ]:
            self._post("goog/cdp/execute", cmd=command, params=parameters)

    def evaluate(self, expression: str, *arguments: object) -> Any:
        return self._post("execute/sync", script=f"return {expression}", args=arguments)

    def texts(self, selector: str) -> list[str]:
        """The text of each visible element that matches."""
        visible = "[...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility())"
        return list(self.evaluate(f"{visible}.map(e => e.textContent)", selector))

    def wait_for_text(self, selector: str, text: str) -> None:
        try:
            wait_for(lambda: text in "\n".join(self.texts(selector)), f"{text!r} in {selector}")
        except AssertionError as error:
            error.add_note(f"the page says: {self.evaluate('document.body.innerText')}")
            raise

    def click(self, selector: str) -> None:
        self._act_on(selector, "click")

    def type(self, selector: str, text: str) -> None:
        self._act_on(selector, "value", text=text)

    def complaints(self) -> list[str]:
        """Uncaught errors, policy violations and failed requests since the last call."""
        return [entry["message"] for entry in self._post("se/log", type="browser")]

    def screenshot(self, path: Path) -> None:
        path.write_bytes(base64.b64decode(_call("GET", f"{self._url}/screenshot")))

    def _act_on(self, selector: str, action: str, **body: object) -> None:
        def done() -> bool:
            try:
                [node] = self._post("element", using="css selector", value=selector).values()
                self._post(f"element/{node}/{action}", **body)
            except WebDriverError as error:
                # The page redraws whenever a report arrives.
                if error.args[0] in ("no such element", "stale element reference"):
                    return False
                raise
            return True

        wait_for(done, selector)

    def _post(self, command: str, **body: object) -> Any:
        return _call("POST", f"{self._url}/{command}", body)


@contextlib.contextmanager
def chromium(folder: Path) -> Iterator[Browser]:
    port = free_port()
    with Process([tool("chromedriver"), f"--port={port}"], folder / "chromedriver.log") as driver:
        driver.wait_for_log("started successfully")
        wanted = {
            "goog:chromeOptions": {"args": [*_ARGUMENTS, f"--user-data-dir={folder / 'profile'}"]},
            "goog:loggingPrefs": {"browser": "WARNING"},
        }
        sessions = f"http://127.0.0.1:{port}/session"
        session = _call("POST", sessions, {"capabilities": {"alwaysMatch": wanted}})["sessionId"]
        try:
            yield Browser(f"{sessions}/{session}")
        finally:
            _call("DELETE", f"{sessions}/{session}")
            shutil.rmtree(folder / "profile", ignore_errors=True)
