"""Where each field is found in messages that have another shape."""

from dataclasses import dataclass
from typing import Any

from ocp_stream.errors import InputError, suggest
from ocp_stream.settings import setting

SHARED = ("key", "id", "time")
FEATURE_FIELDS = ("prediction", "features", "scale", "lower", "upper", "probabilities")
LABEL_FIELDS = ("label", "score")
_NAMES = (*SHARED, *FEATURE_FIELDS, *LABEL_FIELDS, *(f"label_{field}" for field in SHARED))


def _mapping(text: str) -> tuple[str, str]:
    field, _, path = (part.strip() for part in text.partition("="))
    if field not in _NAMES:
        hint = suggest(field, _NAMES) or f"; the fields are {', '.join(_NAMES)}"
        raise InputError(f'unknown field "{field}"{hint}')
    if not path:
        raise InputError(f'"{text}" must read FIELD=PATH, as in prediction=output.value')
    return field, path


@dataclass(frozen=True)
class FieldSettings:
    """Messages in another shape"""

    field: tuple[tuple[str, str], ...] = setting(
        (),
        "Where a field is found, as in prediction=output.value. label_key, label_id and "
        "label_time apply to labels alone. Repeatable.",
        parse=_mapping,
        metavar="FIELD=PATH",
    )

    def paths(self, *, labels: bool) -> dict[str, str]:
        """The path of each field of one kind of message."""
        given = dict(self.field)
        fields = SHARED + (LABEL_FIELDS if labels else FEATURE_FIELDS)
        paths = {field: given.get(field, field) for field in fields}
        if labels:
            paths |= {field: given.get(f"label_{field}", paths[field]) for field in SHARED}
        return paths


def dig(data: dict[str, Any], path: str) -> Any:
    """The value at a dotted path, in which a number indexes a list. None if there is none."""
    if path in data:
        return data[path]
    found: Any = data
    for step in path.split("."):
        if type(found) is dict:
            found = found.get(step)
        elif type(found) is list and step.isdecimal() and int(step) < len(found):
            found = found[int(step)]
        else:
            return None
    return found
