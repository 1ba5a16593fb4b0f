"""Where each field is found in messages that have another shape."""

from dataclasses import dataclass
from typing import Literal

from ocp_stream.errors import InputError, suggest
from ocp_stream.formats.framing import SCHEMA_HEADERS
from ocp_stream.formats.paths import FieldPath
from ocp_stream.settings import setting

SHARED = ("key", "id", "time")
FEATURE_FIELDS = ("prediction", "features", "scale", "lower", "upper", "probabilities")
LABEL_FIELDS = ("label", "score")
_NAMES = (
    *SHARED,
    *FEATURE_FIELDS,
    "served",
    *LABEL_FIELDS,
    *(f"label_{field}" for field in SHARED),
)


def split_paths(text: str) -> list[str]:
    """The paths of a key, an id or a variant, which may have several parts."""
    parts = [part.strip() for part in text.split(",")]
    if not all(parts):
        raise InputError(f'"{text}" must read PATH or PATH,PATH')
    return parts


def _path(text: str) -> str:
    if not (text := text.strip()):
        raise InputError("the path is empty")
    return FieldPath(text).text


def _paths(text: str) -> str:
    return ",".join(map(_path, split_paths(text)))


def _mapping(text: str) -> tuple[str, str]:
    field, _, path = (part.strip() for part in text.partition("="))
    if field not in _NAMES:
        hint = suggest(field, _NAMES) or f"; the fields are {', '.join(_NAMES)}"
        raise InputError(f'unknown field "{field}"{hint}')
    if not path:
        raise InputError(f'"{text}" must read FIELD=PATH, as in prediction=output.value')
    return field, _paths(path) if field.endswith(("key", "id")) else _path(path)


def _condition(text: str) -> tuple[str, str]:
    path, equals, value = (part.strip() for part in text.partition("="))
    if not (path and equals) or path.endswith(("!", "<", ">")) or value.startswith("="):
        raise InputError(f'"{text}" must read PATH=VALUE, as in type=response')
    return _path(path), value


def _header(name: str) -> str:
    if not name or name in SCHEMA_HEADERS.values():
        raise InputError(f'"{name}" is no header that an output can take over')
    return name


def _where(what: str) -> tuple[tuple[str, str], ...]:
    return setting(
        (),
        f"Take only such records as {what}, and skip the others. Repeatable: each path must have "
        "one of the values given for it.",
        parse=_condition,
        metavar="PATH=VALUE",
    )


@dataclass(frozen=True)
class FieldSettings:
    """Messages in another shape"""

    field: tuple[tuple[str, str], ...] = setting(
        (),
        "Where a field is found, as in prediction=output.value, prediction=predictions.* or "
        "id=record:header.ce_id. label_key, label_id and label_time apply to labels alone. "
        "Repeatable.",
        parse=_mapping,
        metavar="FIELD=PATH",
    )
    key_from: Literal["record", "field"] = setting(
        "record", "What names a stream: the Kafka record's key, if it has one, or the key field."
    )
    variant: tuple[str, ...] = setting(
        (),
        "Predictions that differ in these fields, such as a horizon, may share an id and its "
        "label. Each variant is calibrated apart.",
        parse=_paths,
        metavar="FIELD[,FIELD]",
    )
    features_where: tuple[tuple[str, str], ...] = _where("features")
    labels_where: tuple[tuple[str, str], ...] = _where("labels")
    carry: tuple[str, ...] = setting(
        (), "Copy this to the prediction's `carried`. Repeatable.", parse=_path, metavar="PATH"
    )
    carry_header: tuple[str, ...] = setting(
        (),
        "Copy this header to the prediction's record. Repeatable.",
        parse=_header,
        metavar="NAME",
    )

    @property
    def warnings(self) -> list[str]:
        used = dict(self.field)
        lost = [(field, path) for field, path in self.field if used[field] != path]
        return [
            f'--field maps {name} twice; "{used[name]}" is used, not "{path}"'
            for name, path in lost
        ]

    @property
    def variants(self) -> list[str]:
        return [path for text in self.variant for path in split_paths(text)]

    def paths(self, *, labels: bool) -> dict[str, str]:
        """The path of each field of one kind of message."""
        given = dict(self.field)
        fields = SHARED + (LABEL_FIELDS if labels else (*FEATURE_FIELDS, "served"))
        paths = {field: given.get(field, field) for field in fields}
        if labels:
            paths |= {field: given.get(f"label_{field}", paths[field]) for field in SHARED}
        return paths

    def maps_key(self, *, labels: bool) -> bool:
        given = dict(self.field)
        return "key" in given or (labels and "label_key" in given)

    def keyed_by_record(self, *, labels: bool = False) -> bool:
        """Whether a record's key, as it stands, is its stream's key and wins over the field."""
        return self.key_from == "record" and "record:" not in self.paths(labels=labels)["key"]
