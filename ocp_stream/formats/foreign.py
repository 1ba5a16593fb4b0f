"""Framings that are not Confluent's. They can't be read, but a rejection should name them."""

from collections.abc import Sequence

# The format's version 3, then 0 or 5 for no compression or zlib, then a UUID.
_GLUE_STARTS, _GLUE_BYTES = (b"\3\0", b"\3\5"), 18
# A zero and an id of eight bytes. In Confluent's framing that would be id 0, which is never given.
_APICURIO_START = bytes(5)
_APICURIO_HEADERS = ("apicurio.value.globalId", "apicurio.value.contentId")


def foreign_framing(raw: bytes, headers: Sequence[tuple[str, bytes | None]]) -> str | None:
    """The cause and the cure, for a value that could not be read."""
    if raw.startswith(_GLUE_STARTS) and len(raw) >= _GLUE_BYTES:
        return (
            "the value is in the framing of AWS Glue Schema Registry, which can't be read; have "
            "the producer write JSON or Confluent's framing, or copy the topic into one of them"
        )
    in_header = not raw.startswith(b"{") and any(name in _APICURIO_HEADERS for name, _ in headers)
    if in_header or raw.startswith(_APICURIO_START):
        return (
            "the value is in Apicurio's own framing, which can't be read; on the producer, set "
            "apicurio.registry.headers.enabled=false and apicurio.registry.use-id=contentId, and "
            "before version 3 apicurio.registry.as-confluent=true. Then give Apicurio's "
            "/apis/ccompat URL in --schema-registry"
        )
    return None
