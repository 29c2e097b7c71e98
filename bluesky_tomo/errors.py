"""The two ways in which work is refused or fails."""


class InputError(ValueError):
    """A file, option or data set cannot be used. The command line exits with status 2."""


class MeasurementError(RuntimeError):
    """A device or a scan failed. The command line exits with status 1."""
