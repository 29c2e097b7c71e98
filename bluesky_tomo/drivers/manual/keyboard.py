"""Reading a line that a person types, on a thread that must be able to give up.

A read that was left waiting would steal the next line from the user's own prompt.
"""

import builtins
import ctypes
import inspect
import os
import select
import sys
import threading
from concurrent.futures import Future, wait
from contextlib import suppress

_POLL_INTERVAL = 0.05


def is_attended() -> bool:
    """Whether someone sees each question before answering it, as opposed to a pipe or a file."""
    return _input_is_replaced() or (sys.stdin is not None and sys.stdin.isatty())


def read_line(prompt: str, cancelled: threading.Event) -> str | None:
    """The next line, or None once `cancelled` is set.

    Raises
    ------
    EOFError
        The input has ended.
    """
    if _input_is_replaced():
        return _from_notebook(prompt, cancelled)
    print(prompt, end="", flush=True)
    line = None
    try:
        line = _from_standard_input(cancelled)
    finally:
        if line is None or not is_attended():
            print(line or "", flush=True)
    return line


def discard_typed() -> None:
    """Drop what was typed ahead in a terminal."""
    if _input_is_replaced() or not is_attended():
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error, OSError):
            termios.tcflush(sys.stdin, termios.TCIFLUSH)


def unread_line(seconds: float = 0.2) -> str | None:
    """A line of piped input that nothing asked for, if there is one."""
    if is_attended() or sys.platform == "win32":
        return None
    (timer := threading.Timer(seconds, (expired := threading.Event()).set)).start()
    try:
        while (line := _from_standard_input(expired)) is not None:
            if line.partition("#")[0].strip():
                return line
    except EOFError:
        pass
    finally:
        timer.cancel()
    return None


def _input_is_replaced() -> bool:
    # A notebook's kernel puts its own `input` in place of Python's.
    return not inspect.isbuiltin(builtins.input)


def _from_standard_input(cancelled: threading.Event) -> str | None:
    try:
        descriptor = sys.stdin.fileno()
    except (AttributeError, OSError, ValueError):
        descriptor = None
    if descriptor is None or sys.platform == "win32":
        return _from_stream(cancelled)
    # Byte by byte: what a buffer had read ahead would be hidden from `select`.
    data = b""
    while not data.endswith(b"\n"):
        if cancelled.is_set():
            return None
        if select.select([descriptor], [], [], _POLL_INTERVAL)[0]:
            if not (byte := os.read(descriptor, 1)):
                break
            data += byte
    # Windows writes text files with a byte-order mark, and often as UTF-16.
    if not (data := data.lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\0", b"")):
        raise EOFError
    return data.decode(errors="replace").strip()


def _from_stream(cancelled: threading.Event) -> str | None:
    if sys.platform == "win32" and is_attended():
        import msvcrt

        while not msvcrt.kbhit():
            if cancelled.wait(_POLL_INTERVAL):
                return None
    if sys.stdin is None or not (line := sys.stdin.readline()):
        raise EOFError
    return line.lstrip("\ufeff").strip()


def _from_notebook(prompt: str, cancelled: threading.Event) -> str | None:
    line: Future[str] = Future()

    def read() -> None:
        try:
            line.set_result(input(prompt))
        except BaseException as error:
            line.set_exception(error)

    (thread := threading.Thread(target=read, name="input", daemon=True)).start()
    while not wait([line], _POLL_INTERVAL).done:
        if cancelled.is_set():
            # Only an interrupt ends the kernel's wait, and signals reach only the main thread.
            interrupt = ctypes.py_object(KeyboardInterrupt)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), interrupt)
            thread.join(1)
            return None
    if isinstance(line.exception(), NotImplementedError):
        raise EOFError  # A notebook that is run with nobody there.
    return line.result().strip()
