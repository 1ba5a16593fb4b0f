"""The schema registry's client: it fills the parser's store of decoders, and waits out outages."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import TypeVar

from ocp_stream import logs
from ocp_stream.conformal.scores import LabelKind
from ocp_stream.engine import events
from ocp_stream.engine.events import Event, Message
from ocp_stream.engine.messages import Source
from ocp_stream.engine.parser import Parser
from ocp_stream.errors import InputError, OcpError
from ocp_stream.formats.contents import RawRecord
from ocp_stream.formats.framing import Decode, SchemaId, SchemaNeeded, Schemas, UnusableSchema
from ocp_stream.kafka.schemas import lookups
from ocp_stream.kafka.schemas.api import Outage, Refused, RegistryApi
from ocp_stream.kafka.schemas.flood import FloodGuard
from ocp_stream.kafka.schemas.settings import SchemaSettings

T = TypeVar("T")

SLOW_SECONDS = 2.0
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 0.2, 5.0
UNKNOWN_SECONDS = 5.0
"""How long an id counts as unknown. It may be given out at any time."""
UNUSABLE_SECONDS = 300.0
UNASKED_SECONDS = 1.0
LISTED_SECONDS = 0.5
"""The least time between two looks at a subject's versions."""

log = logs.get_logger(__name__)


class Registry:
    """One for a process, with or without a URL. `schemas` is for its parsers.

    `patience` is how many seconds an outage may last before it is an `OcpError`; None is for ever.
    Meanwhile `trouble` says what is wrong.
    """

    def __init__(self, settings: SchemaSettings, patience: float | None = None) -> None:
        self.schemas = Schemas(framed=bool(settings.schema_registry), clock=time.monotonic)
        self.schemas.bare.update(_bare_decoders(settings))
        self._settings, self._patience = settings, patience
        self._api = RegistryApi(settings)
        self._waited = 0.0
        # The guard's clock stops while we wait. Otherwise a slow registry would refill the
        # budget of lookups, and be asked about every id of a flood.
        self._guard = FloodGuard(lambda: time.monotonic() - self._waited)
        self._turn = asyncio.Lock()
        self._troubles: dict[object, str] = {}
        self._subjects: dict[str, tuple[float, dict[int, list[SchemaId]]]] = {}
        self._encoders: dict[tuple[str, frozenset[type]], Callable[[Event], bytes]] = {}

    @property
    def trouble(self) -> str | None:
        return next(iter(self._troubles.copy().values()), None)

    async def parse(
        self, parser: Parser, record: RawRecord, source: Source, labels: bool | None
    ) -> Sequence[Message]:
        """`parser.record`, with any schemas that it needs."""
        while True:
            try:
                return parser.record(record, source, labels)
            except SchemaNeeded as needed:
                await self.fetch(needed)

    async def fetch(self, needed: SchemaNeeded) -> None:
        """Afterwards the parser reads the record that needed this, or rejects it."""
        id, subject, schemas = needed.id, needed.subject, self.schemas
        async with self._turn:
            if schemas.knows(id, subject):
                return
            calm = self._guard.calm
            if not (calm or await self._is_likely(needed)):
                log.warning("many unknown schema ids; only likely ones are looked up", id=str(id))
                cause = "which was not looked up, since it came amid many unknown ids"
                schemas.refuse(id, cause, UNASKED_SECONDS, subject)
                return
            try:
                decode = await self._patiently(partial(lookups.decoder, self._api, id, subject))
                schemas.add(id, decode, subject)
                self._guard.exist([id])
            except lookups.NoSuchSchema:
                self._guard.missed(calm)
                schemas.refuse(id, "which the registry doesn't have", UNKNOWN_SECONDS, subject)
            except UnusableSchema as error:
                schemas.refuse(id, f"which can't be used: {error}", UNUSABLE_SECONDS, subject)

    async def _is_likely(self, needed: SchemaNeeded) -> bool:
        listed_at, known = self._subjects.get(needed.subject, (0.0, {}))
        age = time.time() - listed_at
        # A record written after the list was fetched may use a schema that the list lacks.
        if age < LISTED_SECONDS and 0 < (needed.timestamp or 0) - listed_at <= age:
            await asyncio.sleep(LISTED_SECONDS - age)
            age = LISTED_SECONDS
        if not 0 <= age < LISTED_SECONDS:
            known = await self._patiently(partial(self._versions, needed.subject, dict(known)))
            self._subjects[needed.subject] = time.time(), known
            self._guard.exist(id for ids in known.values() for id in ids)
        return self._guard.is_near(needed.id) or any(needed.id in ids for ids in known.values())

    def _versions(
        self, subject: str, known: dict[int, list[SchemaId]]
    ) -> dict[int, list[SchemaId]]:
        # The right to read a subject by name isn't required.
        with suppress(Refused):
            lookups.versions(self._api, subject, known)
        return known

    async def probe(self) -> None:
        """Raise `OcpError` if there is a registry that can't be reached, or refuses the login."""
        if self._api.url:
            try:
                await asyncio.wrap_future(_in_thread(self._api.confirm))
            except Outage as outage:
                raise OcpError(self._sentence(outage)) from None

    async def encoder(
        self,
        topic: str,
        kinds: Iterable[type],
        wide: LabelKind | None = None,
        quantiles: bool = False,
    ) -> Callable[[Event], bytes]:
        """What writes these kinds of event to a topic. For Avro, their schema is registered.

        `wide` is the kind of the labels, if outcomes are wide.
        """
        if self._settings.output_format == "json":
            return events.encode
        from ocp_stream.kafka.schemas import output

        route = topic, frozenset(kinds)
        if route not in self._encoders:
            register = partial(output.registered, self._api, *route, wide, quantiles)
            self._encoders[route] = await self._patiently(register)
        return self._encoders[route]

    async def _patiently(self, call: Callable[[], T]) -> T:
        """The result of a blocking call, which is made again until the registry answers it."""
        start, pause, me = time.monotonic(), FIRST_RETRY_SECONDS, object()
        answer = asyncio.wrap_future(_in_thread(call))
        try:
            while True:
                await asyncio.wait([answer], timeout=SLOW_SECONDS)
                if not answer.done():
                    self._suffer(me, start, f"no answer in {time.monotonic() - start:.0f}s")
                    continue
                try:
                    result = answer.result()
                except Outage as outage:
                    self._suffer(me, start, outage)
                    await asyncio.sleep(pause)
                    pause = min(2 * pause, LAST_RETRY_SECONDS)
                    answer = asyncio.wrap_future(_in_thread(call))
                    continue
                if me in self._troubles:
                    log.info("schema registry answers again")
                return result
        finally:
            answer.cancel()
            self._waited += time.monotonic() - start
            self._troubles.pop(me, None)

    def _suffer(self, call: object, start: float, cause: object) -> None:
        sentence = self._sentence(cause)
        if self._patience is None:
            log.warning("input waits for the schema registry", url=self._api.url, cause=str(cause))
        elif isinstance(cause, Refused) or time.monotonic() - start >= self._patience:
            raise OcpError(sentence)
        self._troubles[call] = sentence

    def _sentence(self, cause: object) -> str:
        return f"the schema registry at {self._api.url} can't be used: {cause}"


def _in_thread(call: Callable[[], T]) -> Future[T]:
    """On a daemon thread, so that a registry that hangs doesn't hold up the process's end."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()

    def work() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


def _bare_decoders(settings: SchemaSettings) -> dict[bool, Decode]:
    if (path := settings.protobuf_descriptor) is None:
        return {}
    from ocp_stream.formats import protobuf
    from ocp_stream.kafka.schemas import protoc

    names = {False: settings.features_message, True: settings.labels_message}
    try:
        files = protoc.from_file(path)
        return {side: protobuf.bare_decoder(files, name) for side, name in names.items() if name}
    except (UnusableSchema, OSError) as error:
        raise InputError(f"--protobuf-descriptor {path}: {error}") from None
