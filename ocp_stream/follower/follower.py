"""`ocp_stream.Follower`."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any, Self

from ocp_stream.engine.events import Event
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.messages import Features
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.status import KeyStatus
from ocp_stream.errors import InputError, OcpError, suggest
from ocp_stream.follower.app_copy import AppCopy, NotReady
from ocp_stream.follower.changelog_source import ChangelogSource
from ocp_stream.formats.limits import Invalid
from ocp_stream.kafka.settings import ConnectionSettings, TopicSettings
from ocp_stream.peeking import Peeking
from ocp_stream.stream import learn_table


class Follower(Peeking):
    """The sets that a running app would issue now, in your own process. Safe between threads.

        with Follower(app="eta", bootstrap_servers="localhost:9092") as follower:
            sets = follower.peek(prediction=31.5, key="lyon").sets

    A thread of its own reads the app's changelog; nothing is written. Entering the block, or
    `start`, waits until it has caught up, for `timeout` seconds at most.

    The method and its settings come from the state. Give only what the state doesn't hold: a
    learner of your own as `model`, and the service's `warm_start` and `warm_table`. `connection`
    takes the connection flags as keywords, such as `security_protocol="SSL"`.
    """

    def __init__(
        self,
        app: str = TopicSettings.app,
        bootstrap_servers: str | Sequence[str] = ConnectionSettings.bootstrap_servers,
        *,
        state_topic: str | None = None,
        model: str | None = None,
        warm_start: Any = None,
        warm_table: Mapping[str, Any] | None = None,
        timeout: float | None = None,
        **connection: Any,
    ) -> None:
        if not isinstance(bootstrap_servers, str):
            bootstrap_servers = ",".join(bootstrap_servers)
        self._topic = TopicSettings(app, state_topic=state_topic).name("state")
        self._new_source = partial(
            ChangelogSource,
            _connection_settings({"bootstrap_servers": bootstrap_servers, **connection}),
            self._topic,
            model,
            partial(learn_table, warm_start, warm_table),
            any_spelling=True,
        )
        self._timeout = timeout
        self._running: tuple[ChangelogSource, int] | None = None
        self._parser_of: tuple[AppCopy, Parser] | None = None

    def start(self) -> Self:
        """For a server whose start and end are not in one block. End it with `close`."""
        if self._running:
            raise InputError("this Follower has been started already")
        source = self._new_source()
        source.start()
        try:
            if not source.wait_until_ready(self._timeout):
                raise TimeoutError(f"{self._topic} was not read within {self._timeout:g}s")
        except BaseException:
            source.stop()
            raise
        self._running = source, os.getpid()
        return self

    def close(self) -> None:
        running, self._running = self._running, None
        if running:
            running[0].stop()

    def __enter__(self) -> Self:
        return self if self._running else self.start()

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Follower of {self._topic}{'' if self._running else ', not running'}>"

    @property
    def state_age(self) -> float:
        """Seconds since it last knew that it had every commit. It grows while Kafka is down."""
        return self._source.state_age

    @property
    def _source(self) -> ChangelogSource:
        if (running := self._running) is None:
            raise OcpError("this Follower is not running; use it in a `with` block, or call start")
        source, started_in = running
        # Threads don't survive a fork, so the child's state would never change again.
        if started_in != os.getpid():
            raise OcpError("this Follower was started before a fork; make one in each worker")
        return source

    @property
    def _settings(self) -> MethodSettings:  # type: ignore[override]
        return self._source.current().settings

    @property
    def _limits(self) -> JoinSettings:  # type: ignore[override]
        return self._source.current().limits

    @property
    def _parser(self) -> Parser:  # type: ignore[override]
        copy, known = self._source.current(), self._parser_of
        if known is None or known[0] is not copy:
            known = self._parser_of = copy, Parser(copy.settings, FieldSettings())
        return known[1]

    def _peek(self, messages: list[Features]) -> list[Event]:
        try:
            return self._source.current().peek_many(messages)
        except Invalid as error:
            raise InputError(error.detail) from None

    def _status(self, key: str, variant: str | None) -> KeyStatus | None:
        with suppress(NotReady):
            return self._source.current().status(key, variant)
        return None

    def _variants(self) -> list[str]:
        return self._source.current().variants()


def _connection_settings(given: Mapping[str, Any]) -> ConnectionSettings:
    known = {field.name: field for field in fields(ConnectionSettings)}
    values: dict[str, Any] = {}
    for name, value in given.items():
        if name not in known:
            raise InputError(f'Follower has no option "{name}"{suggest(name, known)}')
        parse = known[name].metadata["setting"].parse
        if parse and isinstance(value, str):
            value = parse(value)
        elif name.endswith("_file") and value is not None:
            value = Path(value)
        # The settings must be hashable, since tokens are cached by them.
        values[name] = tuple(value) if isinstance(value, list) else value
    return ConnectionSettings(**values)
