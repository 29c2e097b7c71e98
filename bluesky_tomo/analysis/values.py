"""Small pieces that `Counts` and `Result` share."""

from dataclasses import dataclass, fields
from types import MappingProxyType
from typing import Any


@dataclass(frozen=True)
class Caveat:
    """A warning that travels with counts or a result.

    Attributes
    ----------
    code
        A stable name for programs to test, such as "poor_fit".
    message
        What is wrong and what to do about it, for people.
    """

    code: str
    message: str


class PicklesByFields:
    """Rebuilds a dataclass through its constructor, since read-only mappings do not pickle."""

    def __reduce__(self) -> tuple[Any, ...]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}  # type: ignore[arg-type]
        plain = {
            name: dict(value) if isinstance(value, MappingProxyType) else value
            for name, value in values.items()
        }
        return _construct, (type(self), plain)


def _construct(cls: type, values: dict[str, Any]) -> object:
    return cls(**values)
