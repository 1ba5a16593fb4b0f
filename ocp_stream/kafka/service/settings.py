"""How the service starts, commits, scales and recovers."""

import math
import re
import time
from dataclasses import dataclass
from typing import Literal

from ocp_stream.engine import values
from ocp_stream.errors import InputError
from ocp_stream.settings import duration, setting

STOP_SECONDS = 10
"""The service has ended this long after SIGTERM, whatever the broker does."""

_CLOCKS_DIFFER_SECONDS = 60


def starting_point(text: str) -> float:
    """Epoch seconds; infinity for `now`, which means the end of each log."""
    text, now = text.strip(), time.time()
    if text.lower() == "now":
        return math.inf
    try:
        if re.fullmatch(r"-?[\d.]+ ?[A-Za-z][\w. ]*", text):
            moment = now - duration(text.lstrip("-"))
        elif re.fullmatch(r"\d{10,13}(\.\d+)?", text):
            moment = values.time(float(text), "time")
        else:
            moment = values.time(text if text[4:5] == "-" else "?", "time")
    except (values.Invalid, InputError):
        raise InputError(
            f'"{text}" is not a time (2024-05-01, 2024-05-01T08:00+02:00), a time ago (7d) or now'
        ) from None
    if moment > now + _CLOCKS_DIFFER_SECONDS:
        raise InputError(f'"{text}" is in the future; a time without a zone is read as UTC')
    return moment


@dataclass(frozen=True)
class ServiceSettings:
    """Service"""

    workers: int = setting(1, "Processes that share the partitions.", minimum=1)
    commit_interval: float | None = setting(
        None,
        "The time between a partition's commits. Output is visible once committed.",
        parse=duration,
        metavar="DURATION",
        shown="100ms, or longer in a worker with over 22 busy partitions",
    )
    session_timeout: float = setting(
        10.0,
        "How long an instance may be silent before the group gives its partitions away.",
        parse=duration,
        metavar="DURATION",
        shown="10s",
    )
    lost_input: Literal["stop", "skip"] = setting(
        "stop", "What to do when input was deleted before it was read, or was replaced."
    )
    start_from: float | None = setting(
        None,
        "Where a new app begins to answer, by the records' timestamps: an ISO 8601 time, a time "
        "ago such as 7d, or now. An app that has state goes on where it was.",
        parse=starting_point,
        metavar="TIME|now",
        shown="the first record",
    )
    history: Literal["skip", "learn"] = setting(
        "skip", "What becomes of the input before --start-from. learn calibrates on it in silence."
    )

    def __post_init__(self) -> None:
        if self.commit_interval is not None and not 0.001 <= self.commit_interval <= 60:
            raise InputError(f"commit-interval must be 1ms to 1m, not {self.commit_interval:g}s")
        if not 0.5 <= self.session_timeout <= 1800:
            raise InputError(f"session-timeout must be 500ms to 30m, not {self.session_timeout:g}s")
        if self.history == "learn" and self.start_from is None:
            raise InputError("--history learn needs --start-from, to say where the history ends")
