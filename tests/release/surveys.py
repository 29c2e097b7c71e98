"""The parts of a record.

Each survey runs in a scratch folder. It takes its part of a release's record, to know what to look
for, or None to find everything for a new record.
"""

from pathlib import Path

from .bench_keys import survey_bench_keys
from .commands import survey_commands, survey_json
from .keywords import survey_keywords
from .names import survey_names, survey_objects

RECORDS = Path(__file__).resolve().parent / "records"
SURVEYS = {
    "names": survey_names,
    "keywords": survey_keywords,
    "bench keys": survey_bench_keys,
    "commands": survey_commands,
    "json": survey_json,
    "objects": survey_objects,
}
