"""What every driver shares: a connection that is made when needed, and made anew after a fault."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

# The start of an emulator's address. No instrument has one, so neither is taken for the other.
EMULATOR_SCHEME = "emulator://"


class Instrument:
    """A driver implements `connect` and `disconnect`; its users call `open` and `close`.

    Attributes
    ----------
    address
        Where it is, for messages.
    identity
        What `connect` last found.
    emulated
        Whether that was one of this package's emulators.
    """

    address = ""
    identity = ""
    emulated = False
    _attached = False
    _sound = False

    def connect(self) -> str:
        """Reach the instrument without moving it, and return its make, model and serial number."""
        return type(self).__name__

    def disconnect(self) -> None:
        """Release whatever `connect` took, even if it failed halfway."""

    def open(self) -> None:
        """Connect, unless that is done and nothing has failed since."""
        if self._sound and not self._dropped():
            return
        with suppress(Exception):
            self._detach()
        self._attached = True
        self.identity = self.connect()
        self._sound = True

    def close(self) -> None:
        """Disconnect. The next use connects again."""
        self._detach()

    def _dropped(self) -> bool:
        """Whether the connection is known to have gone while it was not in use."""
        return False

    def _detach(self) -> None:
        attached, self._attached, self._sound = self._attached, False, False
        if attached:
            self.disconnect()

    @contextmanager
    def _connection(self) -> Iterator[None]:
        self.open()
        try:
            yield
        except Exception:
            # What answers after a cable is plugged in again may be another instrument.
            self._sound = False
            raise
