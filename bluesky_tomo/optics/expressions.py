"""States as people type them, such as "HH + exp(0.3i) VV". Nothing is executed.

    list    = sum {"," sum}
    sum     = ["+" | "-"] product {("+" | "-") product}
    product = power {["*" | "/"] power}
    power   = atom ["°"] ["^" atom]
    atom    = number | constant | ket | function atom | "(" sum ")"

A value is a complex number or a ket. The product of two kets is their tensor product.
"""

import cmath
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex

_Value: TypeAlias = Any
_LONGEST_TEXT, _DEEPEST, _LARGEST_KET = 20_000, 30, 256
_SPELLINGS = str.maketrans(
    dict.fromkeys("Φφϕ", "phi")
    | dict.fromkeys("Ψψ", "psi")
    | dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}⁻₋", "-")
    | dict.fromkeys("⁺₊", "+")
    | dict.fromkeys("\N{MULTIPLICATION SIGN}·⊗", "*")
    | dict.fromkeys("⟩〉", ">")
    | dict.fromkeys("[{", "(")
    | dict.fromkeys("]}", ")")
    | {"π": "pi", "√": "sqrt"}
)
_TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)
    | (?P<function>sqrt|exp|cos|sin(?!glet))
    | (?P<sign>\*\*|deg|[-+*/^(),°])
    | \|(?P<bracket>[^|>]*)>
    | (?P<ket>(?:phi|psi)[_^]?\s*[+-]|singlet|(?:ghz|w)\d?(?![a-z])|[hvdarl]+)
    | (?P<constant>pi|[ije])
    )""",
    re.VERBOSE | re.ASCII,
)
_FUNCTIONS = {"sqrt": cmath.sqrt, "exp": cmath.exp, "cos": cmath.cos, "sin": cmath.sin}
_CONSTANTS = {"pi": cmath.pi, "e": cmath.e, "i": 1j, "j": 1j}
_SYNONYMS = {"**": "^", "deg": "°"}
_DIGIT_LETTERS = str.maketrans("01+-", "hvda", ", ")


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    spaced: bool


def evaluate(text: str, named: Callable[[str], Complex]) -> Complex:
    """The amplitudes that the text stands for. `named` gives the ket of a word such as "hv"."""
    if len(text) > _LONGEST_TEXT:
        raise InputError(f"it is longer than {_LONGEST_TEXT:,} characters")
    plain = text.translate(_SPELLINGS).lower().strip()
    # Only a list of amplitudes has commas, and it may stand in brackets.
    if "," in plain and plain[0] + plain[-1] == "()" and _is_one_group(plain):
        plain = plain[1:-1]
    try:
        with np.errstate(all="ignore"):
            return _Parser(_tokens(plain), named).whole()
    except (OverflowError, ZeroDivisionError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError("it divides by zero, or has a number that is too large") from None


def _is_one_group(text: str) -> bool:
    depths = np.cumsum([(each == "(") - (each == ")") for each in text])
    return bool(depths[:-1].all())


def _tokens(text: str) -> list[_Token]:
    tokens, at, text = [], 0, text.rstrip()
    while at < len(text):
        if not (found := _TOKEN.match(text, at)):
            raise InputError(f"cannot read it from {text[at:].strip()[:12]!r} on")
        kind = str(found.lastgroup)
        word = _SYNONYMS.get(found[kind], found[kind])
        if kind == "bracket" and not re.match(r"\s*(phi|psi|singlet|ghz|w)", word):
            word = word.translate(_DIGIT_LETTERS)
        if kind in ("bracket", "ket"):
            kind, word = "ket", re.sub(r"[\s_^]", "", word)
        tokens.append(_Token(kind, word, text[at].isspace()))
        at = found.end()
    return [*tokens, _Token("end", "", True)]


class _Parser:
    def __init__(self, tokens: list[_Token], named: Callable[[str], Complex]) -> None:
        self._left, self._named, self._depth = tokens[::-1], named, 0

    def whole(self) -> Complex:
        items = [self._sum()]
        while self._took(","):
            items.append(self._sum())
        if self._next.kind != "end":
            raise InputError(f"{self._next.text!r} is out of place")
        if len(items) > 1:
            return np.array([_number(each, "an item of a list") for each in items])
        if not _is_ket(items[0]):
            raise InputError("it is a number, not a state. Write a ket as HV or as |01>")
        return items[0]

    @property
    def _next(self) -> _Token:
        return self._left[-1]

    def _took(self, *signs: str) -> str | None:
        if self._next.kind == "sign" and self._next.text in signs:
            return self._left.pop().text
        return None

    def _sum(self) -> _Value:
        total = (-1 if self._took("+", "-") == "-" else 1) * self._product()
        while sign := self._took("+", "-"):
            term = self._product()
            if np.shape(term) != np.shape(total):
                raise InputError(
                    "it adds kets of different numbers of qubits"
                    if _is_ket(term) and _is_ket(total)
                    else "it adds a number to a ket"
                )
            total = total + term if sign == "+" else total - term
        return total

    def _product(self) -> _Value:
        value = self._power()
        while True:
            if self._took("/"):
                value = value * (1 / _number(self._power(), "a divisor"))
                # People read pi/2i as (pi/2) i, and Python reads it as pi/(2i).
                if self._next.kind in ("constant", "function") and not self._next.spaced:
                    raise InputError("use brackets to show what is divided by, as in (1/2)i")
            elif self._took("*") or self._starts_atom():
                value = _times(value, self._power())
            else:
                return value

    def _starts_atom(self) -> bool:
        return self._next.kind not in ("sign", "end") or self._next.text == "("

    def _power(self) -> _Value:
        value = self._atom()
        if self._took("°"):
            value = _number(value, "an angle") * cmath.pi / 180
        if self._took("^"):
            return _number(value, "a base") ** self._argument("an exponent")
        return value

    def _argument(self, role: str) -> complex:
        """That of a function or a power. Without brackets it must be clear where it ends."""
        bracketed = self._next.text == "("
        value = _number(self._atom(), role)
        if not bracketed and self._took("°"):
            value *= cmath.pi / 180
        elif not bracketed and self._next.kind in ("number", "constant"):
            raise InputError(f"put {role} in brackets, as in exp(0.3i)")
        return value

    def _atom(self) -> _Value:
        if not self._starts_atom():
            where = f"before {self._next.text!r}" if self._next.text else "at its end"
            raise InputError(f"a number or a ket is missing {where}")
        token = self._left.pop()
        if token.kind == "number":
            if self._next.kind == "number":
                raise InputError("two numbers follow each other. Put commas between amplitudes")
            return complex(token.text)
        if token.kind == "constant":
            return _CONSTANTS[token.text]
        if token.kind == "ket":
            return self._named(token.text)
        self._depth += 1
        if self._depth > _DEEPEST:
            raise InputError("its brackets are nested too deeply")
        if token.text == "sqrt":
            value = cmath.sqrt(_number(self._atom(), "the argument of sqrt") + 0j)
        elif token.kind == "function":
            value = _FUNCTIONS[token.text](_angle(self._argument(f"the argument of {token.text}")))
        else:
            value = self._sum()
            if not self._took(")"):
                raise InputError("a bracket is not closed")
        self._depth -= 1
        return value


def _is_ket(value: _Value) -> bool:
    return bool(np.ndim(value))


def _number(value: _Value, role: str) -> complex:
    if _is_ket(value):
        raise InputError(f"{role} must be a number, not a ket")
    return complex(value)


def _angle(value: complex) -> complex:
    """A round number beyond a full turn is one of degrees whose sign was left out."""
    if (size := abs(value)) > 2 * cmath.pi and size == round(size, 2):
        raise InputError(
            f"{size:g} radians are more than a full turn. For degrees, write {size:g}° or "
            f"{size:g}deg"
        )
    return value


def _times(left: _Value, right: _Value) -> _Value:
    if not (_is_ket(left) and _is_ket(right)):
        return left * right
    if len(left) * len(right) > _LARGEST_KET:
        raise InputError("it has too many qubits")
    return np.kron(left, right)
