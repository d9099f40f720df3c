"""Child processes that can't outlive the tests, and waiting for conditions."""

import os
import random
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self, TypeVar

T = TypeVar("T")

# Only a failing test waits this long, so it is sized for a machine that is badly overloaded.
DEADLINE = float(os.environ.get("CHH_TEST_DEADLINE", "120"))

# The kernel kills such a child when the thread that started it dies, even by SIGKILL.
_DIE_WITH_PARENT = ["setpriv", "--pdeathsig", "KILL"] if shutil.which("setpriv") else []
_ports_given: set[int] = set()


def wait_for(condition: Callable[[], T | None], what: str, timeout: float = DEADLINE) -> T:
    """Returns the first true value of `condition`."""
    deadline = time.monotonic() + timeout
    pause = 0.02
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout:.0f} s in vain for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.2)
    return value


def free_port() -> int:
    """A loopback port below the ephemeral range, so no client takes it while its server is down."""
    while True:
        port = random.SystemRandom().randrange(20000, 32000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _ports_given:
            _ports_given.add(port)
            return port


class Process:
    """A child whose output goes to a file. Start it from the main thread."""

    def __init__(
        self, command: Sequence[str | Path], log_path: Path, env: Mapping[str, str] | None = None
    ) -> None:
        self.log_path = log_path
        with log_path.open("wb") as log:
            self._child = subprocess.Popen(
                [*_DIE_WITH_PARENT, *command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=env,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def pid(self) -> int:
        return self._child.pid

    @property
    def status(self) -> int | None:
        """The exit status, minus the signal's number if killed, or None while it runs."""
        return self._child.poll()

    @property
    def running(self) -> bool:
        return self.status is None

    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def log_tail(self, lines: int = 40) -> str:
        return "\n".join(line[:600] for line in self.log().splitlines()[-lines:])

    def wait_for_log(self, text: str, times: int = 1) -> None:
        def logged() -> bool:
            ended = not self.running
            found = self.log().count(text) >= times
            if ended and not found:
                raise AssertionError(
                    f"exited with {self.status} before logging {text!r}:\n{self.log_tail(10)}"
                )
            return found

        wait_for(logged, f"{text!r} in {self.log_path.name}")

    def wait_for_exit(self, timeout: float = DEADLINE) -> int:
        wait_for(lambda: not self.running, f"the exit of {self.log_path.stem}", timeout)
        return self._child.returncode

    def signal(self, number: int) -> None:
        self._child.send_signal(number)

    def freeze(self) -> None:
        self.signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self.signal(signal.SIGCONT)

    def terminate(self, timeout: float = DEADLINE) -> int:
        self.signal(signal.SIGTERM)
        return self.wait_for_exit(timeout)

    def kill(self) -> None:
        self._child.kill()
        self._child.wait()

    def peak_memory(self) -> int:
        """The most bytes it has had resident."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024
