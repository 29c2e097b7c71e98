"""The Quantum-Tomography package's files: which dialect one is in, and which belong together."""

import hashlib
import os
import re
import tomllib
from dataclasses import replace
from pathlib import Path

from bluesky_tomo.analysis import Counts
from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats import parsing
from bluesky_tomo.formats.options import ReadOptions
from bluesky_tomo.formats.parsing import MAX_NESTING
from bluesky_tomo.formats.quantum_tomography.json_data import counts_from_json
from bluesky_tomo.formats.quantum_tomography.matrix import counts_from_matrix
from bluesky_tomo.formats.quantum_tomography.settings import Settings

_ASSIGNMENT = re.compile(
    r"^[ \t]*+(?:conf[ \t]*+[.\[][^=\n]{1,60}|tomo_input\s*+)=", re.IGNORECASE | re.MULTILINE
)
# A script that builds the matrix from other variables holds its counts in those.
_BUILT = re.compile(r"^tomo_input ?= ?(?:np|numpy)\.array\([A-Za-z_]\w*+[,)]", re.MULTILINE)
_JSON = re.compile(r"(?:\s++|(?://|```).*+)*+\{")
_JSON_KEYS = re.compile(
    r'"(?:measurement_?states|tomo_?input|n_?detectors_?per_?qubit)"|'
    r'"data"\s*+:\s*+\[\s*+\{[^{}]{0,400}"basis"\s*+:\s*+\[',
    re.IGNORECASE,
)
_REMARK = re.compile(r"^[ \t]*+(?://|```).*", re.MULTILINE)
_LARGEST_TOML = 2**22


def is_kwiat(path: Path, text: str) -> bool:
    """Whether a file is of that package's data or configuration, other than a bare matrix."""
    if _JSON.match(text):
        return bool(_JSON_KEYS.search(text))
    is_assigned = _ASSIGNMENT.search(_BUILT.sub("", text))
    return path.suffix.lower() == ".toml" or bool(is_assigned)


def read_kwiat(path: Path, text: str, options: ReadOptions) -> Counts:
    """The counts in a data file with its configuration, starting from either."""
    settings = _settings(path, text)
    data, conf = path, None if options.conf is None else Path(options.conf)
    if not _has_data(settings) and not _JSON.match(text):
        data, conf = _data_beside(path), conf or path
        settings = read_settings(data)
    elif conf is None and ("data" in settings or "NQubits" not in settings):
        conf = _conf_beside(path, ".toml" if "data" in settings else path.suffix)
    settings.update(read_conf(conf))
    unconfigured = conf is None and "NQubits" not in settings
    try:
        if "tomo_input" in settings:
            matrix = parsing.complex_array("tomo_input", settings.take("tomo_input"))
            counts = counts_from_matrix(matrix, settings, options)
        else:
            counts = counts_from_json(settings, options)
    except InputError as error:
        if conf is None:
            raise
        raise InputError(f"{error} (reading {data.name} with {conf.name})") from None
    if unconfigured:
        message = (
            "No configuration was found beside the data, so no efficiencies, crosstalk or window "
            "of its were applied. --conf FILE names one."
        )
        counts = replace(counts, warnings=(*counts.warnings, Caveat("no_configuration", message)))
    source = data.name if conf is None else f"{data.name} with {conf.name}"
    metadata = {**counts.metadata, "source": source}
    if data != path:
        metadata["sha256"] = hashlib.sha256(parsing.read_bytes(data)).hexdigest()
    return replace(counts, metadata=metadata)


def read_conf(path: str | os.PathLike[str] | None) -> Settings:
    """The entries of a file that must hold no counts of its own; none if there is no file."""
    settings = Settings() if path is None else read_settings(Path(path))
    if _has_data(settings):
        raise InputError(f"{path} holds counts of its own, so it cannot configure another file")
    return settings


def read_settings(path: Path) -> Settings:
    """The entries of a file in any dialect."""
    text = parsing.read_text(path)
    try:
        return _settings(path, text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _settings(path: Path, text: str) -> Settings:
    if _JSON.match(text):
        return Settings(parsing.parse_json(_REMARK.sub("", text)).items())
    if path.suffix.lower() != ".toml":
        return Settings(parsing.assignments(text))
    # The parser's time is quadratic in the depth of dotted keys.
    if len(text) > _LARGEST_TOML or re.search(rf"(?:\.[^.=,\n]*+){{{MAX_NESTING}}}", _bare(text)):
        raise InputError("the configuration is over the limit of 4 MiB, or nested too deeply")
    try:
        entries = tomllib.loads(_REMARK.sub("", parsing.plain(text)))
    except RecursionError:
        raise InputError(f"brackets are nested deeper than the limit of {MAX_NESTING}") from None
    except ValueError as error:
        raise InputError(f"this is not valid TOML: {error}") from None
    return Settings(entries.items())


def _bare(toml: str) -> str:
    return re.sub(r"(?m)^[ \t]*+#.*", "", toml)


def _has_data(settings: Settings) -> bool:
    return "tomo_input" in settings or "data" in settings


def _conf_beside(data: Path, suffix: str) -> Path | None:
    """For run3_data.txt: run3_conf.txt, or else a conf.txt that serves the whole folder."""
    stem = data.stem.lower()
    stems = [stem.replace("data", word) for word in ("conf", "config")]
    stems += [stem, f"{stem}_conf", "conf", "config"]
    return _beside(data, [f"{each}{suffix.lower()}" for each in stems])


def _data_beside(conf: Path) -> Path:
    stem, suffix = conf.stem.lower(), conf.suffix.lower().replace(".toml", ".json")
    stems = [re.sub("conf(ig)?", "data", stem), stem, stem.removesuffix("_conf")]
    if (data := _beside(conf, [f"{each}{suffix}" for each in stems])) is None:
        raise InputError(
            "this is a configuration, with no counts and no data file of the same name beside it. "
            f"Give the data file, with --conf {conf}"
        )
    return data


def _beside(path: Path, names: list[str]) -> Path | None:
    """The first of these other files in the same folder, whatever the case of its name."""
    try:
        present = {each.name.lower(): each for each in sorted(path.parent.iterdir())}
    except OSError:
        return None
    found = (present[name] for name in names if name in present and name != path.name.lower())
    return next((each for each in found if each.is_file()), None)
