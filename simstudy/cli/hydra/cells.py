"""The key `cells`: rows of settings that go together."""

from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.types import Override

from simstudy.errors import InputError
from simstudy.study.planning.design import combinations, design_rows

_STUDY_KEYS = ("alpha", "seed", "offset", "replicates")


def rows(configured: Any, settings: Sequence[Override]) -> list[dict[str, Any]]:
    """The values in each row, by their whole keys; one empty row if there are no cells.

    An axis on the command line replaces that of a config file's rows.
    """
    typed = {override.key_or_group: override for override in settings}
    are_typed = "cells" in typed and not typed["cells"].is_delete()
    if are_typed and typed["cells"].is_sweep_override():
        raise InputError("cells is one list of rows, as in 'cells=[{n:200},{n:400}]'")
    given = typed["cells"].value() if are_typed else configured
    if given is None:
        return [{}]
    keyed = [{_whole_key(key): value for key, value in row.items()} for row in design_rows(given, "cells")]
    twice = [key for row in keyed for key in row if key in typed]
    if are_typed and twice:
        raise InputError(f"{twice[0]} is given both in cells and by itself")
    return combinations([{key: value for key, value in row.items() if key not in typed} for row in keyed])


def _whole_key(key: str) -> str:
    return key if key in _STUDY_KEYS or key.startswith(("scenario.", "method.")) else f"scenario.{key}"
