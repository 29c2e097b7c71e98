"""Print constraints that hold each dependency at the lower bound that pyproject.toml gives it."""

import re
import sys
import tomllib
from pathlib import Path

declared = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
requirements = {*declared["build-system"]["requires"], *declared["project"]["dependencies"]}
for extra, listed in declared["project"]["optional-dependencies"].items():
    # The test tools may have any version that works with the rest.
    if extra != "dev":
        requirements.update(listed)

for requirement in sorted(requirements):
    bound = re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement)
    if bound is None:
        sys.exit(f"pyproject.toml: {requirement!r} needs a lower bound, written as NAME>=VERSION")
    print(*bound.groups(), sep="==")
