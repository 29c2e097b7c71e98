"""An argument parser that suggests what a mistyped word was meant to be."""

import argparse
import re
from collections.abc import Sequence
from difflib import get_close_matches
from itertools import pairwise, takewhile
from typing import Any, NoReturn

_BAD_CHOICE = re.compile(r"invalid choice: '(.*)' \(choose from (.*)\)$")


class Parser(argparse.ArgumentParser):
    """Its errors are short, because a usage of thirty lines would hide them."""

    _words: Sequence[str] = ()

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Refuse unknown words here, where the command's own options are known."""
        self._words = args or ()
        found, unknown = super().parse_known_args(args, namespace)
        if unknown:
            self.error(f"unrecognized arguments: {' '.join(unknown)}")
        return found, unknown

    def error(self, message: str) -> NoReturn:
        """Exit with status 2."""
        lines = [f"{self.prog}: error: {message}", *self._suggestions(message)]
        self.exit(2, "\n".join([*lines, f"For help, run: {self.prog} --help\n"]))

    def _suggestions(self, message: str) -> list[str]:
        if choice := _BAD_CHOICE.search(message):
            return _suggest(choice[1], choice[2].replace("'", "").split(", "))
        if lacking := re.match(r"argument (--\S+): expected one argument", message):
            after = dict(pairwise(self._words)).get(lacking[1], "")
            if after.startswith("-") and not after.startswith("--"):
                return [f"A value that begins with - needs an equals sign: {lacking[1]}={after}"]
        usage = self.format_usage()
        options = ["--help", *re.findall(r"(?<![\w-])--?[a-z][\w-]*", usage)]
        words = takewhile("--".__ne__, self._words)
        if "COMMAND" in usage:
            words = takewhile(lambda word: word.startswith("-"), words)
        typed = (word.partition("=")[0] for word in words if re.match(r"--?[A-Za-z]", word))
        return [line for word in typed if word not in options for line in _suggest(word, options)]


def _suggest(word: str, known: Sequence[str]) -> list[str]:
    # The dashes would make every option look like every other.
    by_name = {each.lstrip("-").lower(): each for each in known}
    name = word.lstrip("-").lower()
    begun = [each for each in by_name if len(name) > 1 and each.startswith(name)]
    close = [name] if name in by_name else begun[:3] or get_close_matches(name, by_name, 1)
    meant = " or ".join(by_name[each] for each in close)
    return [f"Instead of {word}, did you mean {meant}?"] if close else []
