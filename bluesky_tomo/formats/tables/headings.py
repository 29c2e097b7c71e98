"""What a column's heading says: its words, its unit, and the role that they suggest."""

import re
from dataclasses import dataclass
from functools import cached_property

from bluesky_tomo.formats.parsing import DEGREES, HERTZ, SECONDS, plain

_UNIT_WORDS = (SECONDS.keys() | DEGREES.keys() | HERTZ.keys() | {"db", "dbm"}) - {"", "h"}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_PER_TIME = re.compile(r"(?:/ ?|(?<![a-z])per[ _])(s|secs?|second|ms|min)\b|\bs\^?-1")

_OWNERS = {"a": 1, "alice": 1, "signal": 1, "first": 1, "b": 2, "bob": 2, "idler": 2, "second": 2}
_OWNERS |= {"c": 3, "charlie": 3, "d": 4}
_OWNER = r"(?:\d+|[a-d]|alice|bob|charlie|signal|idler)"
_OUTCOME = r"(?: [tr]+)?"
_COINCIDENCES = r"(?:\w*[ck]oin[cz]\w*|coins?|cc|pairs)"
_ERROR = "err|errors?|std|stdev|sd|sem|sigma|unc|uncertainty"
_REPEAT = (
    "(?:trial|repeat|repetition|rep|run|try|attempt|iteration|loop|reading|shot|take|pass|cycle|"
    "round|scan|sweep)"
)
_MEASURING = (
    "(?:exposure|exp|integration|integ|int|acquisition|acq|counting|count|collection|"
    "measurement|meas|dwell|live|accumulation)"
)
# The first that matches a heading's words gives its role.
_ROLES = {
    role: re.compile(pattern)
    for role, pattern in {
        "intensity_std": r"intensity std",
        "derived": rf".*\b(?:{_ERROR}|variance|fit)\b.*",
        "background": r"(?!.*(?:correct|subtract)).*\b(?:acc|accidentals?|background|bg|dark)\b.*",
        "delay": r"(?:time )?(?:delays?|differences?|diff|lag)(?: times?)?|tau|(?:time )?bins?",
        "sample": r"(?:sample|specimen|experiment|data ?set|tomogram|source|target|name|bell state|"
        r"target state|state(?= (?:name|id)))(?: (?:name|id|no|number|label))?",
        "repeat": rf"{_REPEAT}(?: (?:id|no|number|index))?",
        "label": r"(?:projections?|projectors?|proj|labels?|states?|basis|bases|settings?|"
        r"measurements?|polari[sz]ations?|pol)",
        "duration": rf"{_MEASURING} ?(?:time|duration|interval|period|t)|t ?{_MEASURING}|"
        r"(?:exposure|integration|duration|dwell|dt|delta t|seconds|secs?)(?: time)?",
        "time": r"times?|t",
        "window": rf"(?:{_COINCIDENCES} )?window{_OUTCOME}",
        "efficiency": rf"(?:relative )?efficiency{_OUTCOME}",
        "intensity": r"(?:relative |rel )?intensity",
        "singles": rf".*\bsingles?[a-d]?\b.*|s ?(?:\d|[ab])(?: ?[tr])?|n ?[ab]|"
        rf"{_OWNER} (?:counts?|rate)",
        "hwp": r".*\b(?:hwp[a-d]?|half ?wave|half)\b.*|h \d|h [ab]",
        "qwp": r".*\b(?:qwp[a-d]?|quarter ?wave|quarter)\b.*|q \d|q [ab]",
        "alpha": r"(?:input )?alpha(?: \d)?",
        "beta": r"(?:input )?beta(?: \d)?",
        "other": r".*\b(?:pulse|rep|repetition|sampling|sample|samples|row|run)\b.*",
        "counts": rf".*\b(?:{_COINCIDENCES}|counts?|cts|cnts?|rates?|cps|clicks)\b.*|"
        r"[cn](?: \d+| ?ab)?|n ?c|ab|raw|net|t[tr]+|r+t[tr]*",
    }.items()
}
_COUNTING_WORD = re.compile(rf"{_COINCIDENCES}|counts?|cts|cnts?|rates?|mean|avg|average|{_ERROR}")
_INPUT = re.compile(
    r"\b(?:inputs?|prep|prepare[dr]?|preparation|probe|psg|generator)\b|^in\b|\bin(?: [\da-d])?$|"
    r"^(?:sen[dt]|launch(?:ed)?|initial|incident|incoming)(?: (?:state|pol\w*|basis))?(?: \d)?$|"
    r"^(?:gen|source|pre) [hq]wp\b|^polari[sz]er$"
)
_OUTPUT = re.compile(r"\b(?:out|outputs?|proj\w*|meas\w*|analy\w*|basis|detect\w*|psa)\b")
_PORTS = {
    "t": re.compile(r"trans(?:mitted|mission)?"),
    "r": re.compile(r"refl(?:ected|ection)?|orth(?:o|og|ogonal)?"),
}
_PLATE_WORDS = re.compile(
    r"hwp|qwp|\b(?:(?:half|quarter) ?(?:wave)?|[hq]|plate|angle|position|pos|theta)\b"
)


@dataclass(frozen=True)
class Heading:
    """A column's heading, with the unit from a row of units in brackets after it."""

    text: str

    @cached_property
    def unit(self) -> str:
        """What stands in brackets, or a last word such as "ms"; else empty."""
        if found := _BRACKETED.findall(self._lower):
            return str(found[-1]).strip(" .")
        *others, last = self._all_words or [""]
        return last if others and last in _UNIT_WORDS else ""

    @cached_property
    def words(self) -> str:
        """In lower case, parted by single spaces, and without the unit."""
        words = self._all_words
        if len(words) > 1 and words[-1] == self.unit:
            words = words[: -2 if words[-2] == "in" else -1]
        return " ".join(words)

    @cached_property
    def role(self) -> str | None:
        """Such as "counts" or "singles"; None if the heading is not known."""
        if "n/a" in self._lower or (self.words == "t" and self.unit not in SECONDS):
            return None
        if self.words == "interval" and self.unit in ("s", "sec", "ms"):
            return "time"
        if self.words in ("t", "time") and self.unit in ("ps", "ns"):
            return "delay"
        return next((role for role, each in _ROLES.items() if each.fullmatch(self.words)), None)

    @property
    def hertz(self) -> float | None:
        """The unit of a rate, in counts per second; None if it does not speak of a rate."""
        for word in (self.unit, *self._all_words):
            if word in HERTZ:
                return HERTZ[word]
        if per := _PER_TIME.search(self._lower):
            return 1 / SECONDS[per[1] or "s"]
        return 1.0 if {"rate", "rates"} & set(self._all_words) else None

    @property
    def is_known(self) -> bool:
        """Whether it says anything of its column's use."""
        return bool(self.role or self.is_input)

    @property
    def is_note(self) -> bool:
        """Whether it heads free text."""
        return self.words.rstrip("s") in ("note", "comment", "remark")

    @property
    def is_input(self) -> bool:
        """Whether it speaks of the state that was prepared, and not of an analyzer."""
        return bool(_INPUT.search(self.words))

    @property
    def first_side(self) -> str | None:
        """If it names both the "input" and the "output", as a grid's corner may: which is first."""
        words = re.sub(r"\bin\b", "input", self.words)
        sent, seen = _INPUT.search(words), _OUTPUT.search(words)
        if not sent or not seen or not re.search(r"[/\\>\u2192]", self.text):
            return None
        return "input" if sent.start() < seen.start() else "output"

    @property
    def photon(self) -> str:
        """What is left of a setting's heading without its side and its plate, such as "control"."""
        words = re.sub(r"\b(?:in|input|prep)\b", "", _OUTPUT.sub("", self.analyzer))
        return " ".join(words.split())

    @property
    def is_numbered_repeat(self) -> bool:
        """Whether it is such as "trial 2"."""
        return bool(re.search(rf"\b(?:{_REPEAT}|measurement|meas) \d+\b", self.words))

    @property
    def subject(self) -> list[str]:
        """Its words other than those for counts and for their errors."""
        return [word for word in self.words.split() if not _COUNTING_WORD.fullmatch(word)]

    @property
    def names_coincidences(self) -> bool:
        """Whether it says that these are coincidences, and not just counts."""
        return bool(re.search(rf"\b(?:{_COINCIDENCES}|ab|12)\b", self.words))

    @property
    def outcome(self) -> str | None:
        """The ports that it ends with, such as "tr"."""
        found = re.search(r"\b[tr]+$", self.words)
        return found[0] if found else None

    @property
    def port(self) -> str | None:
        """The port of a single analyzer that it spells out: "t" or "r"."""
        words = self.words.split()
        return next((x for x, name in _PORTS.items() if any(map(name.fullmatch, words))), None)

    @property
    def owner(self) -> int | None:
        """The number that orders it among the qubits: from 2, B, Bob or idler, for instance."""
        words = re.sub(r"\b(?:singles?|hwp|qwp|s|n)(?=[a-d]\b)", "", self.words).split()
        numbers = [int(word) for word in words if word.isdecimal()]
        numbers = numbers or [_OWNERS[word] for word in words if word in _OWNERS]
        return numbers[0] if len(numbers) == 1 else None

    @property
    def analyzer(self) -> str:
        """What is left of a plate's heading without the plate."""
        return " ".join(_PLATE_WORDS.sub(" ", self.words).split())

    @cached_property
    def _lower(self) -> str:
        text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])(?!Hz)", " ", plain(self.text[:200]))
        text = text.replace("\xb5", "u").replace("\u03bc", "u").lower()
        return text.replace("\u03bb/2", " hwp ").replace("\u03bb/4", " qwp ")

    @cached_property
    def _all_words(self) -> list[str]:
        return re.findall(r"[^\W\d_]+|\d+", _BRACKETED.sub(" ", self._lower))
