"""Where the built-in configs are, and their names. --help reads these, so this file imports neither Hydra nor numpy."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel has conf/ inside the package, and a clone has it beside the package.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def config_names(group: str, user_folder: Path | None = None) -> list[str]:
    """The names of a group's configs, built in or in the user's folder, sorted. The group "" holds the primary configs."""
    folders = [CONF] if user_folder is None else [CONF, user_folder]
    return sorted({path.stem for folder in folders for path in (folder / group).glob("*.yaml")})
