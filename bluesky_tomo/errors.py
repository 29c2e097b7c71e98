"""The two ways in which work is refused or fails."""

from bluesky_tomo.escaping import for_terminal


class _PrintableError(Exception):
    """A message may quote a file, and Python prints it in a traceback."""

    def __str__(self) -> str:
        return for_terminal(super().__str__(), keep_lines=True)


class InputError(_PrintableError, ValueError):
    """A file, option or data set cannot be used. The command line exits with status 2."""


class MeasurementError(_PrintableError, RuntimeError):
    """A device or a scan failed. The command line exits with status 1."""


def installing(extra: str = "") -> str:
    """A sentence on how to install the package's dependencies, with those of an extra."""
    what = f'".[{extra}]"' if extra else "."
    return f"In your copy of bluesky-tomo, run: pip install {what}"
