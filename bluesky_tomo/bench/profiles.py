"""Finding a bench file by path, or a shipped profile by name."""

import os
from pathlib import Path

from bluesky_tomo.errors import InputError


def profile_folder() -> Path:
    """Inside the package when it is installed; beside it in a checkout."""
    package = Path(__file__).parents[1]
    shipped = package / "sim_profiles"
    return shipped if shipped.is_dir() else package.parent / "sim_profiles"


def is_profile(path: Path) -> bool:
    """Whether a bench file is one of those shipped."""
    return path.resolve().parent == profile_folder().resolve()


def find_bench_file(bench: str | os.PathLike[str]) -> Path:
    """The file at that path if there is one, else the profile of that name."""
    if (path := Path(bench).expanduser()).is_file():
        return path
    profiles = {each.stem: each for each in sorted(profile_folder().glob("*.toml"))}
    if str(bench) not in profiles:
        raise InputError(
            f"{bench} is neither a bench file nor a simulated profile ({', '.join(profiles)})"
        )
    return profiles[str(bench)]
