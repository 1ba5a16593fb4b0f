"""The client: logins, outages and floods."""

import asyncio
import base64
import ssl
import time

import pytest

from ocp_stream.cli.options import read_pairs
from ocp_stream.errors import InputError, OcpError
from ocp_stream.formats import framing
from ocp_stream.kafka.schemas import Registry, SchemaSettings, flood
from ocp_stream.kafka.schemas import registry as client
from tests.formats.records import SOURCE, parser, record
from tests.kafka.certificates import Authority
from tests.kafka.schemas.stand_in import StandIn

BODY = b'{"id": 1, "prediction": 2}'


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(client, "FIRST_RETRY_SECONDS", 0.01)


class Client:
    def __init__(self, url, patience=None, **login):
        named = {f"schema_registry_{name}": value for name, value in login.items()}
        self.registry = Registry(SchemaSettings(url, **named), patience)
        self._parser = parser(schemas=self.registry.schemas)

    async def read(self, prefix, timestamp=None):
        given = record(prefix + BODY, None, timestamp)
        (message,) = await self.registry.parse(self._parser, given, SOURCE, False)
        return getattr(message, "detail", None) or message.prediction

    async def trouble(self):
        async with asyncio.timeout(30):
            while not self.registry.trouble:
                await asyncio.sleep(0.01)
        return self.registry.trouble


def prefix(id):
    return b"\0" + id.to_bytes(4)


def schema(stand_in, title="a"):
    return stand_in.add("t-value", {"title": title}, "JSON")


@pytest.mark.parametrize("fault", [500, 429, 401, 302, 404, "hang up"])
async def test_an_outage_pauses_and_rejects_nothing(stand_in, fault):
    reader, known, new = Client(stand_in.url), schema(stand_in), schema(stand_in, "b")
    assert await reader.read(known) == 2
    stand_in.fault = fault
    waiting = asyncio.create_task(reader.read(new))
    assert stand_in.url in await reader.trouble()
    assert await reader.read(known) == 2 and not waiting.done()
    stand_in.fault = None
    assert (await waiting, reader.registry.trouble) == (2, None)
    assert "/moved" not in stand_in.requests


async def test_a_slow_registry_is_shown_and_waited_for(stand_in, monkeypatch):
    monkeypatch.setattr(client, "SLOW_SECONDS", 0.02)
    reader, stand_in.delay = Client(stand_in.url), 0.5
    waiting = asyncio.create_task(reader.read(schema(stand_in)))
    assert "no answer" in await reader.trouble()
    assert (await waiting, len(stand_in.requests)) == (2, 1)


async def test_a_cancelled_fetch_leaves_no_trouble(stand_in):
    reader, stand_in.fault = Client(stand_in.url), 503
    waiting = asyncio.create_task(reader.read(schema(stand_in)))
    await reader.trouble()
    waiting.cancel()
    await asyncio.wait([waiting])
    stand_in.fault = None
    assert (reader.registry.trouble, await reader.read(prefix(1))) == (None, 2)


async def test_a_wrong_path_in_the_url_gets_no_message_rejected(stand_in):
    reader = Client(f"{stand_in.url}/wrong", patience=0)
    for call in (reader.read(schema(stand_in)), reader.registry.probe()):
        with pytest.raises(OcpError, match="check its path"):
            await call


async def test_an_unknown_id_is_asked_about_again_later(stand_in, monkeypatch):
    monkeypatch.setattr(client, "UNKNOWN_SECONDS", 0.3)
    reader = Client(stand_in.url)
    assert (
        await reader.read(prefix(1)) == "the value names schema 1, which the registry doesn't have"
    )
    schema(stand_in)
    await asyncio.sleep(0.3)
    assert await reader.read(prefix(1)) == 2


@pytest.mark.parametrize("first_unknown", [50, 2**31])
async def test_a_flood_of_unknown_ids_spares_the_registry_and_good_messages(first_unknown):
    with StandIn(first_id=100_001) as stand_in:
        reader, start = Client(stand_in.url), time.monotonic()
        for n in range(3000):
            assert "schema" in await reader.read(prefix(first_unknown + n))
            if n % 1000 == 999:
                # Registered amid the flood, a moment ago, and far from any id seen so far.
                stand_in.next_id += 5000
                await asyncio.sleep(0.002)
                assert await reader.read(schema(stand_in, str(n)), int(time.time() * 1000)) == 2
        # An unknown id is asked about twice: with its subject, and without.
        allowed = 2 * flood.BURST + 10 + 15 * (time.monotonic() - start)
        assert len(stand_in.requests) < min(allowed, 1000)


async def test_a_slow_registry_is_not_asked_about_every_id_of_a_flood(stand_in, monkeypatch):
    monkeypatch.setattr(flood, "BURST", 3)
    reader, stand_in.delay = Client(stand_in.url), 1 / flood.MISSES_PER_SECOND
    for n in range(100):
        assert "schema" in await reader.read(prefix(10_000 + n))
    assert len(stand_in.requests) < 30


async def test_a_number_that_looks_like_a_framed_key_gets_its_cure(stand_in):
    registry = Registry(SchemaSettings(stand_in.url))
    for key in ((7).to_bytes(4), (7).to_bytes(8)):
        given = record(schema(stand_in) + BODY, key)
        (refused,) = await registry.parse(parser(schemas=registry.schemas), given, SOURCE, False)
        cured = parser(refused.detail.rpartition("needs ")[2], schemas=registry.schemas)
        assert cured.record(given, SOURCE, False)[0].key == "7"


@pytest.mark.parametrize("script", ["kill -9 $$", "echo 'No space left on device' >&2; exit 1"])
async def test_a_protoc_that_fails_by_itself_gets_no_message_rejected(
    stand_in, monkeypatch, tmp_path, script
):
    (python := tmp_path / "python").write_text(f"#!/bin/sh\n{script}\n")
    python.chmod(0o700)
    monkeypatch.setattr("sys.executable", str(python))
    with pytest.raises(OcpError, match="protoc ended with status"):
        await Client(stand_in.url, 0).read(stand_in.add("s", "message M {}", "PROTOBUF"))


async def test_the_store_of_schemas_is_bounded(stand_in, monkeypatch):
    monkeypatch.setattr(framing, "MAX_SCHEMAS", 2)
    reader, prefixes = Client(stand_in.url), [schema(stand_in, title) for title in "abc"]
    assert [await reader.read(each) for each in (*prefixes, prefixes[2], prefixes[0])] == [2] * 5
    assert stand_in.requests == [f"/schemas/ids/{id}" for id in (1, 2, 3, 1)]


async def test_records_stop_before_a_missing_schema(stand_in):
    registry = Registry(SchemaSettings(stand_in.url))
    read, given = parser(schemas=registry.schemas), [record(BODY), record(schema(stand_in) + BODY)]
    assert read.records(given, ("t", 0), False)[2] == 1
    with pytest.raises(framing.SchemaNeeded) as needed:
        read.records(given[1:], ("t", 0), False)
    await registry.fetch(needed.value)
    assert read.records(given, ("t", 0), False)[2] == 2


async def test_basic_and_bearer_logins(stand_in, tmp_path):
    known, file = schema(stand_in), tmp_path / "secret"
    stand_in.login = f"Basic {base64.b64encode('me:pä:ss'.encode()).decode()}"
    file.write_text("pä:ss\n", "utf-8")
    assert await Client(stand_in.url, username="me", password_file=file).read(known) == 2
    with pytest.raises(OcpError, match="HTTP 401; check the login") as refused:
        await Client(stand_in.url, 60, username="me", password="hunter2").read(known)
    assert "hunter2" not in str(refused.value)

    stand_in.login = "Bearer renewed"
    file.write_text("expired")
    reader = Client(stand_in.url, token_file=file)
    waiting = asyncio.create_task(reader.read(known))
    await reader.trouble()
    file.write_text("renewed")
    assert await waiting == 2


async def test_mutual_tls(tmp_path):
    authority = Authority(tmp_path, "ca")
    server = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=authority.file)
    server.load_cert_chain(*authority.issue("registry"))
    server.verify_mode = ssl.CERT_REQUIRED
    cert, key = authority.issue("client")
    with StandIn(server) as stand_in:
        trusting = Client(stand_in.url, 0, ca_file=authority.file, cert_file=cert, key_file=key)
        assert await trusting.read(schema(stand_in)) == 2
        with pytest.raises(OcpError, match="--schema-registry-ca-file"):
            await Client(stand_in.url, 0).registry.probe()
        with pytest.raises(InputError, match="--schema-registry-ca-file: can't read"):
            Client(stand_in.url, ca_file=tmp_path / "none")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"": "https://me:hunter2@127.0.0.1"}, "no user or password"),
        ({"": "127.0.0.1:8081"}, "http://"),
        ({"_token": "hunter2"}, "needs --schema-registry"),
        ({"": "http://127.0.0.1", "_username": "me"}, "goes with"),
        ({"": "http://127.0.0.1", "_password": "hunter2", "_token": "t"}, "only one"),
        ({"": "http://127.0.0.1", "_ca_file": "ca.pem"}, "https://"),
    ],
)
def test_settings_that_cant_work_are_refused(given, cause):
    pairs = [(f"schema_registry{name}", text) for name, text in given.items()]
    with pytest.raises(InputError, match=cause) as refused:
        SchemaSettings(**read_pairs(SchemaSettings, pairs, "test"))
    assert "hunter2" not in str(refused.value)
