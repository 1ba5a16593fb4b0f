"""Logs on stderr: one line an entry, JSON unless a person is watching, and bounded in rate.

Give each entry a constant text and put what varies in fields, as in
`log.info("partition restored", partition=3)`: the rate limit counts by that text.
"""

import atexit
import logging
import re
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import structlog
from structlog.typing import EventDict, Processor

from ocp_stream.errors import printable
from ocp_stream.settings import setting

WINDOW_SECONDS = 60.0
WARNINGS_PER_WINDOW = 10
NOTES_PER_WINDOW = 100
MAX_KINDS = 1000
MAX_TEXT_LENGTH = 2000
HIDDEN = "[hidden]"

_FIRST_FIELDS = ("timestamp", "level", "event")
_KEPT_SECRETS = 16
_SECRET_FIELD = re.compile(r"password|secret|token|authorization", re.IGNORECASE)
_secrets: list[str] = []


@dataclass(frozen=True)
class LogSettings:
    """Logs"""

    log_level: Literal["debug", "info", "warning", "error"] = setting(
        "info", "The least level that is logged; debug adds the Kafka client's own notes."
    )
    log_format: Literal["auto", "json", "text"] = setting(
        "auto", "auto is text on a terminal and JSON anywhere else."
    )


def get_logger(name: str) -> structlog.stdlib.BoundLogger:
    return structlog.stdlib.BoundLogger(
        logging.getLogger(name),
        [structlog.stdlib.filter_by_level, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        {},
    )


def configure(settings: LogSettings, **context: object) -> None:
    """Send this process's logs to stderr. `context`, such as `worker=2`, goes on every line."""
    terminal = sys.stderr.isatty()
    as_text = settings.log_format == "text" or (settings.log_format == "auto" and terminal)
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_formatter(_text_renderer(terminal) if as_text else _JSON, context))
    handler.addFilter(_client)
    handler.addFilter(_limit)
    level = settings.log_level.upper()
    logging.basicConfig(level=max(logging.WARNING, _number(level)), handlers=[handler], force=True)
    logging.getLogger("ocp_stream").setLevel(level)
    # Never DEBUG: there the client prints whole requests, credentials among them.
    _client.verbose = level == "DEBUG"
    logging.getLogger("aiokafka").setLevel(logging.INFO if _client.verbose else logging.WARNING)
    logging.captureWarnings(True)


def hide(secret: str | None) -> None:
    """Keep this text out of every later line, whoever logs it."""
    if secret and secret not in _secrets:
        _secrets.append(secret)
        # Tokens are renewed for ever. The first secrets are the settings', and those stay.
        del _secrets[_KEPT_SECRETS:-_KEPT_SECRETS]


def show_client_warnings() -> None:
    """Let the Kafka client's warnings through, each kind once a minute.

    They are held back at first, so that a failed start is one line that names its cause.
    """
    _client.shown = True


class RateLimit(logging.Filter):
    """Passes the first entries of each kind in a window, and then says how many it dropped."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._lock = threading.Lock()
        self._opened = clock()
        self._room: dict[str, int] = {}
        self._timer: threading.Timer | None = None

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name == __name__:
            return True
        if self._clock() - self._opened >= WINDOW_SECONDS:
            self.close_window()
        with self._lock:
            kind = _kind(record)
            if kind not in self._room and len(self._room) >= MAX_KINDS:
                kind = "other"
            room = self._room.get(kind, _allowance(kind, record))
            self._room[kind] = room - 1
            if room <= 0 and self._timer is None:
                # The count is due even if the flood stops and nothing more is logged.
                left = self._opened + WINDOW_SECONDS - self._clock()
                self._timer = threading.Timer(left, self.close_window)
                self._timer.daemon = True
                self._timer.start()
        return room > 0

    def close_window(self) -> None:
        with self._lock:
            room, self._room, self._opened = self._room, {}, self._clock()
            if self._timer:
                self._timer.cancel()
                self._timer = None
        for kind, left in room.items():
            if left < 0 and not kind.startswith(_CLIENT):
                get_logger(__name__).warning("log lines dropped", kind=kind, count=-left)


class ClientFilter(logging.Filter):
    """Drops what the Kafka client says about events that are routine, or reported elsewhere."""

    shown = False
    verbose = False
    _ROUTINE = re.compile(r"because it is rebalancing|password in the clear|^Unclosed AIOKafka")

    def filter(self, record: logging.LogRecord) -> bool:
        if self.verbose or not _from_client(record):
            return True
        return self.shown and record.name != "asyncio" and not self._ROUTINE.search(str(record.msg))


_CLIENT = "kafka client: "
# The client has many ways to say that a broker is gone; the first is enough.
_LOST_CONNECTION = re.compile(
    r"^(Unable|Error sending|Failed fetch|Could not send)|[Cc]oordinator|send request failed"
)
_client = ClientFilter()
_limit = RateLimit()
atexit.register(_limit.close_window)


def _from_client(record: logging.LogRecord) -> bool:
    if record.name == "asyncio":
        error = record.exc_info[0] if record.exc_info else None
        return "AIOKafka" in str(record.msg) or bool(error and "aiokafka" in error.__module__)
    return record.name.startswith("aiokafka")


def _kind(record: logging.LogRecord) -> str:
    if isinstance(record.msg, dict):
        return ": ".join(str(record.msg[k]) for k in ("event", "reason") if k in record.msg)[:200]
    text = str(record.msg)[:200]
    if not _from_client(record) or _client.verbose:
        return text
    return _CLIENT + ("connection" if _LOST_CONNECTION.search(text) else text)


def _allowance(kind: str, record: logging.LogRecord) -> int:
    if kind.startswith(_CLIENT):
        return 1
    return WARNINGS_PER_WINDOW if record.levelno >= logging.WARNING else NOTES_PER_WINDOW


def _number(level: str) -> int:
    return logging.getLevelNamesMapping()[level]


def _formatter(renderer: Processor, context: dict[str, object]) -> logging.Formatter:
    return structlog.stdlib.ProcessorFormatter(
        foreign_pre_chain=[structlog.stdlib.add_logger_name, _drop_client_traceback],
        processors=[
            structlog.stdlib.ProcessorFormatter.remove_processors_meta,
            structlog.processors.format_exc_info,
            lambda _logger, _level, entry: {**entry, **context},
            _scrub,
            structlog.stdlib.add_log_level,
            structlog.processors.TimeStamper("iso"),
            lambda _logger, _level, entry: {**dict.fromkeys(_FIRST_FIELDS), **entry},
            renderer,
        ],
    )


def _drop_client_traceback(_logger: object, _level: str, entry: EventDict) -> EventDict:
    if not _client.verbose and _from_client(entry["_record"]) and "exc_info" in entry:
        entry["error"] = repr(entry.pop("exc_info")[1])
    return entry


def _scrub(_logger: object, _level: str, entry: EventDict) -> EventDict:
    return {name: _plain(name, value) for name, value in entry.items()}


def _plain(name: str, value: Any) -> Any:
    """The value as strict JSON data, with no secret and of bounded length."""
    if _SECRET_FIELD.search(name):
        return HIDDEN
    if value is None or isinstance(value, int) or (isinstance(value, float) and value - value == 0):
        return value
    if isinstance(value, dict):
        return {str(key): _plain(str(key), item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(name, item) for item in value]
    text = str(value)
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, HIDDEN).replace(repr(secret)[1:-1], HIDDEN)
    if len(text) > MAX_TEXT_LENGTH and name != "exception":
        return text[:MAX_TEXT_LENGTH] + "..."
    return text


_JSON = structlog.processors.JSONRenderer()


def _text_renderer(colors: bool) -> Processor:
    console = structlog.dev.ConsoleRenderer(colors=colors, sort_keys=False, pad_event_to=24)

    def render(logger: Any, level: str, entry: EventDict) -> str:
        shown = {name: _printable(value) for name, value in entry.items()}
        shown["timestamp"] = time.strftime("%H:%M:%S")
        if "exception" in entry:
            lines = entry["exception"].split("\n")
            shown["exception"] = "\n".join(f"    {_printable(line)}" for line in lines)
        return console(logger, level, shown)

    return render


def _printable(value: Any) -> Any:
    """Users' text must not break the line or drive the terminal."""
    return printable(value) if isinstance(value, str) else value
