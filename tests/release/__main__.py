"""Write the record of this version: run `python -m release` in `tests/`."""

import json
import os
import sys
import tempfile
from contextlib import chdir

from bluesky_tomo import __version__

from .surveys import RECORDS, SURVEYS

if (path := RECORDS / f"{__version__}.json").exists():
    sys.exit(f"{path} exists, and a record is never changed: raise the version first")
os.environ["MPLBACKEND"] = "Agg"
for variable in ("BLUESKY_TOMO_BENCH", "BLUESKY_TOMO_CATALOG"):
    os.environ.pop(variable, None)
with tempfile.TemporaryDirectory() as folder, chdir(folder):
    record = {part: survey(None) for part, survey in SURVEYS.items()}
parts = []
for part, subjects in record.items():
    lines = (
        f"  {json.dumps(each)}: {json.dumps(sorted(subjects[each]))}" for each in sorted(subjects)
    )
    parts.append(f'"{part}": {{\n' + ",\n".join(lines) + "\n}")
path.write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")
print(path)
