"""How the service commits, scales and recovers."""

from dataclasses import dataclass
from typing import Literal

from ocp_stream.errors import InputError
from ocp_stream.settings import duration, setting

STOP_SECONDS = 10
"""The service has ended this long after SIGTERM, whatever the broker does."""


@dataclass(frozen=True)
class ServiceSettings:
    """Service"""

    workers: int = setting(1, "Processes that share the partitions.", minimum=1)
    commit_interval: float = setting(
        0.1,
        "The time between a partition's commits. Output is visible once committed.",
        parse=duration,
        metavar="DURATION",
        shown="100ms",
    )
    session_timeout: float = setting(
        10.0,
        "How long an instance may be silent before the group gives its partitions away.",
        parse=duration,
        metavar="DURATION",
        shown="10s",
    )
    lost_input: Literal["stop", "skip"] = setting(
        "stop", "What to do when input was deleted before it was read."
    )

    def __post_init__(self) -> None:
        if not 0.001 <= self.commit_interval <= 60:
            raise InputError(f"commit-interval must be 1ms to 1m, not {self.commit_interval:g}s")
        if not 0.5 <= self.session_timeout <= 1800:
            raise InputError(f"session-timeout must be 500ms to 30m, not {self.session_timeout:g}s")
