"""Real servers and other long-lived processes, on loopback, for as long as a test needs them."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what="the condition", seconds=120):
    """The first true value of a function."""
    deadline, pause = time.monotonic() + seconds, 0.002
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
        pause = min(1.2 * pause, 0.05)
    return value


def program(name):
    """The path of a program that is no Python package. Only CI must have it."""
    if (path := shutil.which(name)) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def script(name):
    """The path of a command that was installed with this Python."""
    return shutil.which(name, path=os.path.dirname(sys.executable)) or program(name)  # noqa: PTH120


class Service:
    """A process whose output goes to a file. Leaving `with` ends it, and its children."""

    def __init__(self, command, log, **environment):
        self._command, self._log, self._environment = list(map(str, command)), log, environment
        self.start()

    def start(self):
        with self._log.open("w") as file:
            self.process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                cwd=self._log.parent,
                env=os.environ | {"PYTHONUNBUFFERED": "1"} | self._environment,
            )

    @property
    def output(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    def wait_for(self, text):
        def printed():
            ended = self.process.poll() is not None
            assert text in self.output or not ended, self.output
            return text in self.output

        try:
            wait_until(printed)
        except AssertionError:
            raise AssertionError(f"{text!r} is not in:\n{self.output}") from None

    def kill(self):
        if self.process.poll() is None:
            family = psutil.Process(self.process.pid).children(recursive=True)
            self.process.kill()
            for child in family:
                with suppress(psutil.NoSuchProcess):
                    child.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.kill()


class TiledServer(Service):
    """`tiled serve`: from a configuration if one is given, and else as it comes."""

    def __init__(self, folder, config=None):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        if config is None:
            tables = f"sqlite:///{(folder / 'tables.sqlite').as_posix()}"
            served = ["catalog", "catalog.db", "--init", "-w", folder / "data", "-w", tables]
        else:
            (folder / "tiled.yml").write_text(config, encoding="utf-8")
            served = ["config", "tiled.yml"]
        super().__init__(
            [script("tiled"), "serve", *served, "--host", "127.0.0.1", "--port", port],
            folder / "tiled.log",
            TILED_SINGLE_USER_API_KEY=os.environ["TILED_API_KEY"],
        )

    def start(self):
        if (self._log.parent / "catalog.db").exists() and "--init" in self._command:
            self._command.remove("--init")
        super().start()

    def wait_until_ready(self):
        self.wait_for("Uvicorn running")


class Proxy(Service):
    """Bluesky's 0MQ proxy. RunEngines publish to `inlet`, and workers listen to `outlet`."""

    def __init__(self, folder):
        self.inlet, self.outlet = (f"127.0.0.1:{free_port()}" for _ in range(2))
        addresses = ["--in-address", self.inlet, "--out-address", self.outlet]
        super().__init__([script("bluesky-0MQ-proxy"), *addresses], folder / "proxy.log")


@contextmanager
def tiled_account(folder):
    """A new API key in the environment, and nothing kept outside a folder. Yields the key."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TILED_API_KEY", key := secrets.token_hex(16))
        patch.setenv("BLUESKY_TOMO_SPOOL", str(folder / "spool"))
        patch.setenv("TILED_CACHE_DIR", str(folder / "cache"))
        patch.setenv("no_proxy", "127.0.0.1,localhost")
        yield key
