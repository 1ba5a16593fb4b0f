from uuid import UUID

import pytest

from ocp_stream.formats import framing
from ocp_stream.formats.framing import SchemaNeeded, Schemas
from ocp_stream.formats.limits import Invalid

GUID = UUID(int=2**127 + 5)


@pytest.mark.parametrize(
    ("prefix", "id"),
    [(b"\0\0\0\1\2", 258), (b"\0" + b"\xff" * 4, 2**32 - 1), (b"\1" + GUID.bytes, GUID)],
)
def test_a_prefix_names_the_schema_that_is_needed(prefix, id):
    schemas = Schemas(framed=True)
    with pytest.raises(SchemaNeeded) as needed:
        schemas.decode(prefix + b"body", "sales", "key")
    assert (needed.value.id, needed.value.subject) == (id, "sales-key")
    schemas.add(id, bytes.decode)
    assert schemas.decode(prefix + b"body", "sales", "key") == ("body", True)


@pytest.mark.parametrize("framed", [b"", b"\0\0\0\1", b"\1" + bytes(15), b"\2" + bytes(20)])
def test_a_damaged_prefix_needs_no_schema(framed):
    with pytest.raises(Invalid, match="cut short or of no known form"):
        Schemas(framed=True).decode(framed, "sales", "value")


def test_refusals_end_and_are_bounded(monkeypatch):
    monkeypatch.setattr(framing, "MAX_REFUSALS", 2)
    now = 0.0
    schemas = Schemas(framed=True, clock=lambda: now)
    for id in (1, 2, 3):
        schemas.refuse(id, "which is gone", id)
    assert [schemas.knows(id, "s") for id in (1, 2, 3)] == [False, True, True]
    now = 2.5
    assert [schemas.knows(id, "s") for id in (2, 3)] == [False, True]
    with pytest.raises(Invalid, match="names schema 3, which is gone"):
        schemas.decode(b"\0\0\0\0\3", "sales", "value")
