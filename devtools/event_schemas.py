"""Writes docs/schemas/ from the events' own types: `python -m devtools.event_schemas`."""

from pathlib import Path
from typing import Any, get_args

import orjson

from ocp_stream.engine.event_schemas import schema_components
from ocp_stream.engine.events import Event

FOLDER = Path(__file__).parents[1] / "docs" / "schemas"

_ABOUT = {
    "prediction": "The sets for one id, one for each alpha.",
    "outcome": "Whether each set, as it was issued, held the label.",
    "path": "The sets for the variants of one key and time: for their total, and for all together.",
    "path_outcome": "Whether each total and band, as it was issued, held the path's labels.",
    "drift": "Coverage has left its level, and a new stage begins.",
    "shift": "The errors have changed since label number `since`.",
    "rejected": "A message that can't be used.",
}


def schemas() -> dict[str, dict[str, Any]]:
    """By the events' `type`. Fields may be added later, so no schema forbids others."""
    return {kind.__struct_config__.tag: _schema(kind) for kind in get_args(Event)}


def _schema(kind: type) -> dict[str, Any]:
    parts = schema_components(kind)
    event = parts.pop(kind.__name__)
    head = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "description": _ABOUT[kind.__struct_config__.tag],
    }
    return head | event | ({"$defs": parts} if parts else {})


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, schema in schemas().items():
        options = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
        (FOLDER / f"{name}.json").write_bytes(orjson.dumps(schema, option=options))
