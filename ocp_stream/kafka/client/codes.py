"""What a broker's error code means: wait, start again, or stop.

The numbers are those of Kafka's protocol. aiokafka knows none above 79.
"""

from aiokafka import errors

from ocp_stream.errors import OcpError

ALREADY_WRITTEN = 46
INVALID_RECORD = 87
TOO_LARGE = {10: "its max.message.bytes", 18: "its segment.bytes"}
COORDINATOR_MOVED = (7, 15, 16)
ABOUT_A_TOPIC = (3, 29)

_FENCED = (47, 90)
_TOO_FEW_REPLICAS = "has fewer replicas in sync than its min.insync.replicas"
_PASSING = {
    3: "is unknown to the broker",
    5: "has no leader",
    6: "has moved to another leader",
    7: "was not replicated in time",
    13: "met a network fault between the brokers",
    14: "has a coordinator that is still loading",
    15: "has no coordinator",
    16: "has moved to another coordinator",
    19: _TOO_FEW_REPLICAS,
    20: _TOO_FEW_REPLICAS,
    51: "has a transaction that is still ending",
    55: "waits for another topic",
    56: "is on a disk that has failed",
}
_INVALID = "refuses the records as invalid; does the broker validate them against a schema?"
_LASTING = {
    12: "refuses the offsets' metadata; set the broker's offset.metadata.max.bytes to 64 or more",
    17: "is not one that clients may write to",
    28: "refuses the offsets as too large; raise max.message.bytes of __consumer_offsets",
    32: "refuses the records' timestamps; check this machine's clock, and the topic's "
    "message.timestamp.* settings",
    35: "needs a part of Kafka's protocol that this cluster lacks; does it offer transactions?",
    43: "has a message format without transactions; it needs that of Kafka 0.11 or later",
    44: "is closed to this write by a policy of the cluster",
    50: "may not have transactions this long; set the broker's transaction.max.timeout.ms to "
    "30000 or more",
    76: "refuses this compression; choose another --compression",
    INVALID_RECORD: _INVALID,
}

UNREADABLE = {
    17: "is not a topic that clients may read",
    35: "needs a part of Kafka's protocol that this cluster lacks",
    43: "has a message format that is too old; it needs that of Kafka 0.11 or later",
    76: "is compressed in a way that the broker can't serve; zstd needs Kafka 2.1 or later",
}
"""The errors of a fetch that no other replica and no wait would mend."""
_READ_OBSTACLES = _PASSING | {
    -1: "meets an error inside its broker; see that broker's log",
    2: "has damaged records on its broker's disk; move its leader to another replica",
    78: "has a new leader that is still catching up",
}


def read_obstacle(code: int) -> str:
    return _READ_OBSTACLES.get(code, f"gets error {code} from its broker")


class WriteRefused(OcpError):
    """Trying again would only be refused again."""

    def __init__(self, text: str, code: int = 0) -> None:
        super().__init__(text)
        self.code = code


def passing(code: int, subject: str) -> str:
    """Describe an error that may pass. Raises for one that a retry can't mend."""
    if code in _PASSING:
        return f"{subject} {_PASSING[code]}"
    if code in _LASTING:
        raise WriteRefused(f"{subject} {_LASTING[code]}", code)
    if code in _FENCED:
        raise errors.ProducerFenced
    known = errors.for_code(code)
    raise known(subject if known.errno == code else f"code {code}, {subject}")
