"""Long analyses, where they hold up neither the RunEngine nor a figure."""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bluesky_tomo.analysis import Counts, Result

# Not `multiprocessing`, which would run the user's script again, or fork a process full of threads.
# Ctrl-C is meant for the scan, so the child ignores it.
_CHILD = """
import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)
import os, pickle, sys
from bluesky_tomo.pipeline import analyze
answer, sys.stdout = sys.stdout.buffer, sys.stderr
counts, options = pickle.load(sys.stdin.buffer)
try:
    outcome = analyze(counts, **options)
except Exception as error:
    outcome = error
try:
    pickle.dump(outcome, answer)
    answer.flush()
finally:
    os._exit(0)
"""
_CHILDREN: set[subprocess.Popen[bytes]] = set()


# Registered before the wait for their results is, so that it comes after it.
@atexit.register
def _end_children() -> None:
    """If the user gives up waiting and leaves, a child must not compute on alone."""
    for child in list(_CHILDREN):
        child.kill()


class Backlog:
    """Does tasks one after another, on a thread that lives only while there are some."""

    def __init__(self) -> None:
        self._tasks: deque[Callable[[], None]] = deque()
        self._lock = threading.Lock()

    def add(self, task: Callable[[], None]) -> None:
        """Queue a task, which must not raise."""
        with self._lock:
            self._tasks.append(task)
            if len(self._tasks) == 1:
                threading.Thread(target=self._work, name="tomo-analysis", daemon=True).start()

    def _work(self) -> None:
        while True:
            self._tasks[0]()
            with self._lock:
                self._tasks.popleft()
                if not self._tasks:
                    return


def analyze_apart(counts: Counts, **options: Any) -> Result:
    """`analyze` in a process of its own: a thread would compete with the scan for Python's lock."""
    # The child must import what we did. The working directory, which -P leaves out too, may have
    # gained a module since then that would stand in for one of those.
    path = [str(each) for each in sys.path if Path(each).is_absolute()]
    path.append(str(Path(__file__).parents[2]))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(path)}
    pipe = subprocess.PIPE
    command = [sys.executable, "-P", "-c", _CHILD]
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment) as child:
        _CHILDREN.add(child)
        answer, _ = child.communicate(pickle.dumps((counts, options)))
        _CHILDREN.remove(child)
    if not answer:
        raise RuntimeError(f"the process that analysed it ended with status {child.returncode}")
    outcome = pickle.loads(answer)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
