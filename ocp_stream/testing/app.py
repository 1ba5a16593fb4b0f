"""A service that a test starts, feeds and reads."""

import asyncio
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
import weakref
from collections.abc import Coroutine, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal, TypeVar

import click
import orjson

from ocp_stream.arguments import plain
from ocp_stream.cli import options
from ocp_stream.cli.main import cli
from ocp_stream.cli.method_flags import MethodFlags
from ocp_stream.cli.run import RUN_GROUPS
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.messages import Features, Label, Withdrawal
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import JoinSettings
from ocp_stream.errors import InputError, OcpError, suggest
from ocp_stream.kafka.service.settings import STOP_SECONDS
from ocp_stream.kafka.settings import INPUTS, OUTPUTS, ROLES, ConnectionSettings, TopicSettings
from ocp_stream.kafka.topics import ensure_topics
from ocp_stream.testing import topics as kafka

T = TypeVar("T")

TIMEOUT_SECONDS = 60.0

Input = Literal["features", "labels"]
TestMessage = Mapping[str, Any] | bytes


class App:
    """`ocp-stream run` with these flags, under a name and on topics that no other app has.

    Only a flag can name another app or topic. Those in a `--config` file or the environment are
    replaced, so that a test of the production settings leaves the production topics alone.
    """

    def __init__(self, bootstrap_servers: str, *flags: object) -> None:
        self._new_name = f"ocp-test-{uuid.uuid4().hex[:12]}"
        self._flags = _isolated([str(flag) for flag in flags], bootstrap_servers, self._new_name)
        settings = _settings(self._flags)
        self._connection: ConnectionSettings = settings[ConnectionSettings]
        self._topics: TopicSettings = settings[TopicSettings]
        self.name = self._topics.app
        self.bootstrap_servers = self._connection.bootstrap_servers
        self._router = _Router(settings)
        folder = tempfile.mkdtemp(prefix="ocp-test-")
        # The log can still be read after `close`.
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._log_file = Path(folder, "log")
        self._log_file.touch()
        self._process: subprocess.Popen[bytes] | None = None
        self._timestamp_ms = 0

    def topic(self, role: str) -> str:
        """The name of the topic of `features`, `labels`, `predictions` and so on."""
        return self._topics.name(_one_of(role, ROLES))

    @property
    def log(self) -> str:
        """All that the service has logged."""
        return self._log_file.read_text(errors="replace")

    def start(self, timeout: float = TIMEOUT_SECONDS) -> None:
        """Start the service, as after `stop` or `kill`. It goes on from its stored state."""
        if self._process is not None:
            raise InputError(f"{self.name} is running already")
        self._run(ensure_topics(self._connection, self._topics), "the topics", timeout)
        with self._log_file.open("ab") as log:
            command = [sys.executable, "-m", "ocp_stream", "run", *self._flags]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        self._run(kafka.until_running(self._connection, self.name), "the service to start", timeout)

    def stop(self) -> None:
        """End the service as a deployment does, with SIGTERM."""
        if self._process is not None:
            self._process.terminate()
            self._process.wait(2 * STOP_SECONDS)
            self._process = None

    def kill(self) -> None:
        """End the service as a crash does, with SIGKILL."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None

    def send(
        self,
        messages: TestMessage | Iterable[TestMessage],
        *,
        to: Input | None = None,
        key: str | None = None,
    ) -> None:
        """Write messages to the input topics, in this order.

        As in `ocp-stream pipe`, a message's fields say whether it holds features, a label or
        both, and its key becomes the record's key. `to` and `key` overrule that.
        """
        roles = None if to is None else [_one_of(to, INPUTS)]
        records, previous = [], None
        for message in [messages] if isinstance(messages, Mapping | bytes) else messages:
            value = _encoded(message)
            found, record_key = self._router.route(value)
            for topic in dict.fromkeys(map(self.topic, roles or found)):
                # Messages without a time are merged by timestamp, and features win a tie.
                least = self._timestamp_ms + (topic != previous)
                self._timestamp_ms, previous = max(int(time.time() * 1000), least), topic
                name = record_key if key is None else key
                placed_by = None if name is None else name.encode()
                records.append(kafka.InputRecord(topic, placed_by, value, self._timestamp_ms))
        # At worst, each record waits for an acknowledgement of its own.
        timeout = TIMEOUT_SECONDS + len(records) / 100
        self._run(kafka.write(self._connection, records), "Kafka to take the messages", timeout)

    def wait(self, timeout: float = TIMEOUT_SECONDS) -> None:
        """Return when all input so far is committed, whoever wrote it."""
        if self._process is None:
            raise InputError(f"{self.name} is stopped, so its input would wait for ever")
        waiting = kafka.until_committed(self._connection, self._topics)
        self._run(waiting, "the service to commit its input", timeout)

    def events(self, role: str) -> list[dict[str, Any]]:
        """All that is committed in `predictions`, `outcomes`, `drift` or `rejected`."""
        topic = self.topic(_one_of(role, OUTPUTS))
        values = self._run(kafka.read(self._connection, topic), topic, TIMEOUT_SECONDS)
        try:
            return [orjson.loads(value) for value in values]
        except orjson.JSONDecodeError:
            raise InputError(f"{topic} is not JSON; read it with your own consumer") from None

    def close(self) -> None:
        """End the service, and delete the topics that were named for this test."""
        self.kill()
        own = {name for name in map(self.topic, ROLES) if name.startswith(self._new_name)}
        if own:
            self._run(kafka.delete(self._connection, sorted(own)), "Kafka", TIMEOUT_SECONDS)

    def _run(self, work: Coroutine[Any, Any, T], what: str, timeout: float) -> T:
        """In a thread, since an async test already has an event loop in this one."""
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(asyncio.run, self._watch(work, what, timeout)).result()

    async def _watch(self, work: Coroutine[Any, Any, T], what: str, timeout: float) -> T:
        task, began = asyncio.create_task(work), time.monotonic()
        while not (await asyncio.wait([task], timeout=0.1))[0]:
            if self._process is not None and self._process.poll() is not None:
                raise OcpError(f"the service has ended; its log ends:\n{self.log[-2000:]}")
            if time.monotonic() - began > timeout:
                raise TimeoutError(f"waited {timeout:g}s for {what}; log:\n{self.log[-2000:]}")
        return task.result()


class _Router:
    """Finds a message's topics and record key, with the parser of the service."""

    def __init__(self, settings: Mapping[type, Any]) -> None:
        method, join = settings[MethodFlags].one(), settings[JoinSettings]
        self._parser = Parser(method, settings[FieldSettings], join_by=join.join_by, revisions=True)
        self._by_id = join.join_by == "id"
        self._key_of_id: dict[str, str] = {}

    def route(self, value: bytes) -> tuple[list[str], str | None]:
        roles, key = [], None
        for message in self._parser.line(value):
            if isinstance(message, Features):
                roles.append("features")
                key = self._key_of_id[str(message.id)] = message.key
            elif isinstance(message, Label | Withdrawal):
                roles.append("labels")
                # A label that names no key must still reach the partition of its features.
                key = self._key_of_id.get(str(message.id)) if self._by_id else message.key
        # The service gets a bad message too, so that a test can see it rejected.
        return roles or ["labels" if b'"label"' in value else "features"], key


def _isolated(flags: list[str], bootstrap_servers: str, new_name: str) -> list[str]:
    """The flags, and before them those that keep a test apart and quick."""
    given = {flag.partition("=")[0] for flag in flags}
    topics: TopicSettings = _settings(flags)[TopicSettings]
    app = topics.app if "--app" in given else new_name
    usual = {
        "--bootstrap-servers": bootstrap_servers,
        "--app": app,
        # With one partition, events are read in the order in which they were made.
        "--partitions": "1",
        # The least that a broker allows by default; a restart after `kill` waits this long.
        "--session-timeout": "6s",
    }
    renamed: dict[str, str] = {}
    for role in ROLES:
        # Roles that share a topic go on sharing one.
        usual[f"--{role}-topic"] = renamed.setdefault(topics.name(role), f"{app}.{role}")
    return [*(f"{flag}={value}" for flag, value in usual.items() if flag not in given), *flags]


def _settings(flags: Sequence[str]) -> dict[type, Any]:
    """Each group of settings, as `run` reads it from the flags, a file and the environment."""
    command = options.command(*RUN_GROUPS)(lambda *groups: groups)
    try:
        with command.make_context("run", list(flags), click.Context(cli)) as context:
            return dict(zip(RUN_GROUPS, command.invoke(context), strict=True))
    except click.ClickException as error:
        raise InputError(error.format_message()) from None


def _encoded(message: TestMessage) -> bytes:
    if isinstance(message, bytes):
        return message
    if not isinstance(message, Mapping):
        raise InputError(f"a message is a dict or bytes, not {message!r:.60}")
    return orjson.dumps(dict(message), default=plain, option=orjson.OPT_NON_STR_KEYS)


def _one_of(role: str, roles: Iterable[str]) -> str:
    if role not in roles:
        hint = suggest(role, roles) or f"; choose from {', '.join(roles)}"
        raise InputError(f'"{role}" is not the role of such a topic{hint}')
    return role
