"""The JSON Schemas of the events, from their own types."""

from typing import Any

import msgspec

from ocp_stream.engine.events import REASONS

_BOUND = {"type": ["number", "null"]}


def schema_components(kind: type, reference: str = "#/$defs/{name}") -> dict[str, Any]:
    """The schema of an event and those of its parts, by the names of their classes."""
    _, parts = msgspec.json.schema_components([kind], ref_template=reference)
    for part in parts.values():
        part.pop("description", None)
        for field in part["properties"].values():
            field.pop("default", None)
            for branch in field.get("anyOf", ()):
                if field is part["properties"].get("time") and branch["type"] == "string":
                    branch["format"] = "date-time"
    # JSON has no infinity: an open end is null.
    if issued := parts.get("PredictionSet"):
        pair = {"type": "array", "items": _BOUND, "minItems": 2, "maxItems": 2}
        intervals = {"type": "array", "items": pair}
        issued["properties"] |= {"lower": _BOUND, "upper": _BOUND, "intervals": intervals}
    for name, bounds in (("Quantile", ["value"]), ("Bounds", ["lower", "upper"])):
        if name in parts:
            parts[name]["properties"] |= dict.fromkeys(bounds, _BOUND)
    event = parts[kind.__name__]
    event["properties"].pop("headers", None)
    if "reason" in event["properties"]:
        event["properties"]["reason"]["examples"] = list(REASONS)
    return parts
