"""What `check` reports, and `run` logs or stops with."""

import shlex
from collections.abc import Iterable
from typing import Literal, NamedTuple

from ocp_stream.errors import OcpError

Status = Literal["ok", "warn", "fail"]
Subject = Literal["settings", "connection", "rights", "topics", "state", "messages", "join"]
Flag = tuple[str, ...]
"""Its name, and its value if it has one."""


class Finding(NamedTuple):
    """`fail`: the service won't start, or can't do its job. `warn`: it will, but look at this."""

    status: Status
    subject: Subject
    text: str
    cause: str | None = None
    """The constant phrase under which `run` logs this finding, or None if it doesn't."""
    flags: tuple[Flag, ...] = ()
    """The flags that mend it."""
    error: OcpError | None = None
    """What `run` stops with. None for a failure that it waits out or serves through."""


def refusal(subject: Subject, error: OcpError, *flags: Flag) -> Finding:
    return Finding("fail", subject, str(error), flags=flags, error=error)


def show_flags(flags: Iterable[Flag]) -> str:
    """The flags without repeats, quoted for a shell."""
    return shlex.join(word for flag in dict.fromkeys(flags) for word in flag)


def quoted(name: object) -> str:
    text = str(name)
    return f'"{text[:60]}{"..." if len(text) > 60 else ""}"'
