"""The person at the bench: what they are asked, and what their answers mean."""

import logging
import math
import re
import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from ophyd.status import Status

from bluesky_tomo.devices.task import Task
from bluesky_tomo.drivers.manual import keyboard
from bluesky_tomo.errors import InputError, MeasurementError

if TYPE_CHECKING:
    from bluesky_tomo.drivers.manual.devices import Dial, TypedCounter

_HELP = """\
At any question you can also type:
  b    to take the last count again (b HV for that setting, b 3 for row 3 of the table)
  ?    to see every dial
  q    to leave. Your counts are stored, but only an ordinary scan can be continued."""


class Operator:
    """Asks one question at a time. It is a Movable, so that a RunEngine that pauses stops it.

    Attributes
    ----------
    status
        That of the last `set`. It succeeds whatever the answer is.
    answer
        "done", "leave", the number of an event to take again, the exception that the question
        ended in, or None if it was stopped.
    dials
        Those that this person turns.
    """

    name = "operator"
    parent = None

    def __init__(self) -> None:
        self.status: Status | None = None
        self.answer: Any = None
        self.dials: list[Dial] = []
        self._task: Task | None = None
        self._cancelled, self._lock = threading.Event(), threading.RLock()
        self._has_helped = self._had_unlabelled_line = False

    def set(self, question: Callable[[], Any]) -> Status:
        """Start a call of one of the `ask_` methods."""
        self.stop()
        self.answer, self.status = None, Status(self)

        def work(cancelled: threading.Event) -> None:
            try:
                self.answer = self.attend(question, cancelled)
            except Exception as error:
                self.answer = error

        self._task = Task(self.name, self.status, work, self._task)
        return self.status

    def stop(self, *, success: bool = True) -> None:
        """Withdraw the question."""
        if self._task is not None:
            self._task.cancel()

    close = stop

    def pause(self) -> None:
        """While a RunEngine is paused, the person may turn any dial."""
        for dial in self.dials:
            dial.forget()

    def resume(self) -> None:
        """Do nothing. A RunEngine calls `pause` only on what has this too."""

    def attend(self, question: Callable[[], Any], cancelled: threading.Event) -> Any:
        """Call one of the `ask_` methods when the person is free, and return their answer."""
        with self._lock:
            self._cancelled = cancelled
            return None if cancelled.is_set() else question()

    def ask_for_setting(
        self,
        place: str,
        label: str,
        goals: "dict[Dial, float]",
        counter: "TypedCounter | None",
        exposure: float,
        earlier: Mapping[int, str],
    ) -> Any:
        """Show the dials that must change, and wait for Enter or for the counts.

        `place` says where in its run the setting is. It is empty if nothing will be stored.
        """
        if place and not self._has_helped and keyboard.is_attended():
            self._has_helped = True
            print(_HELP)
        if counter is None:
            # An Enter too many would start the count before the dials are set.
            keyboard.discard_typed()
        changes = {dial: goal for dial, goal in goals.items() if not dial.is_at(goal)}
        heading = [f"{place or 'Setting'}: {label}"] if label else []
        print("\n".join([*heading, *_lines(changes)]), flush=True)
        if counter is None:
            prompt = "  Press Enter when that is done: "
        else:
            prompt = f"  Count for {exposure:.10g} s, and type {counter.wanted}: "

        def take(words: str) -> None:
            if counter is not None:
                counter.accept(numbers := _without_label(words, label), exposure)
                self._had_unlabelled_line |= numbers == words and not keyboard.is_attended()
            elif words:
                raise InputError("only Enter is needed here")
            for dial, goal in changes.items():
                dial.confirm(goal)

        return self._converse(prompt, take, goals, earlier, may_be_empty=counter is None)

    def ask_to_finish(self, earlier: Mapping[int, str]) -> Any:
        """Give a person the chance to go back after the last count."""

        def take(words: str) -> None:
            if words:
                raise InputError("there are no more settings")

        if not keyboard.is_attended():
            return "done"
        prompt = "That was the last. Press Enter to finish, or b to go back: "
        answer = self._converse(prompt, take, {}, earlier, may_be_empty=True)
        # Nothing is left to measure, so leaving would only throw the outcome away.
        return "done" if answer == "leave" else answer

    def review_input(self, reordered: bool) -> None:
        """After a run: counts that were listed in advance are probably in the settings' order."""
        doubtful, self._had_unlabelled_line = self._had_unlabelled_line, False
        if doubtful and reordered:
            logging.getLogger("bluesky_tomo").warning(
                "WARNING: the settings were reordered, and the input does not say which setting "
                "each count is for. Check the table, or begin each line with its setting's label."
            )

    def _converse(
        self,
        prompt: str,
        take: Callable[[str], None],
        goals: "dict[Dial, float]",
        earlier: Mapping[int, str],
        may_be_empty: bool,
    ) -> Any:
        while True:
            try:
                if (line := keyboard.read_line(prompt, self._cancelled)) is None:
                    return None
            except EOFError:
                print("The input has ended.", flush=True)
                return "leave"
            words = line.partition("#")[0].strip()
            try:
                if words.lower() in ("q", "quit"):
                    return "leave"
                if back := re.fullmatch(r"(?:BACK|B)(?:\s*([0-9]{1,9})|\s+(\S+))?", words.upper()):
                    return _event(back[1], back[2], earlier)
                if words.lower() in ("?", "help"):
                    print("\n".join([_HELP, *_lines(goals)]), flush=True)
                elif words or (may_be_empty and not line):
                    take(words)
                    return "done"
            except (InputError, MeasurementError) as error:
                # Asking a file again would pair each later count with the wrong setting.
                if not keyboard.is_attended():
                    raise InputError(
                        f"the input line {line[:80]!r} cannot be used: {error}"
                    ) from None
                print(f"  That cannot be used: {error}.", flush=True)


def _lines(goals: "dict[Dial, float]") -> list[str]:
    width = max((len(dial.label) for dial in goals), default=0)
    lines = []
    for dial, goal in goals.items():
        unknown = math.isnan(dial.position) or dial.is_at(goal)
        origin = "" if unknown else f"  (from {dial.shown(dial.position)})"
        lines.append(f"  Set {dial.label:<{width}} to {dial.shown(goal):>5}{origin}")
    return lines


def _without_label(words: str, label: str) -> str:
    """A line may begin with its setting's label, which must then be the right one."""
    found = re.fullmatch(r"([A-Za-z][^\s,;:=]*)[\s,;:=]+(.*)", words)
    if found and label and found[1].upper() != label.upper():
        raise InputError(f"this setting is {label}, not {found[1]}")
    return found[2] if found and label else words


def _event(number: str | None, label: str | None, earlier: Mapping[int, str]) -> int:
    """The latest event with that number or label, or the latest of all."""
    for event in reversed(list(earlier)):
        if int(number or event) == event and label in (None, earlier[event].upper()):
            return event
    raise InputError("there is no such count to go back to")
