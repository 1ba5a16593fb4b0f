"""`ocp-stream serve --state`, as a client sees it."""

import asyncio
import json
import os
import socket
import ssl
import subprocess
import time
from contextlib import asynccontextmanager, closing

import jsonschema
import pytest

from ocp_stream import Stream
from ocp_stream.engine.events import encode
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.follower.file_source import FileSource
from ocp_stream.serving import api, connections
from ocp_stream.serving.requests import RequestReader
from tests.cli.shell import COMMAND
from tests.kafka.certificates import Authority
from tests.monitoring.scrape import samples, until
from tests.serving.serving import Client, serving

KEYS = ("lyon", "a/b é?%")
ASK = {"key": "lyon", "prediction": 30}


def trained(path, spread=1.0, variants=(None,)):
    stream = Stream("adaptive", alpha=[0.1, 0.5])
    for id in range(200):
        for variant in variants:
            stream.predict(id, 0.0, key=KEYS[id % 2], variant=variant)
        if id < 196:
            stream.label(id, spread * (id * 0.618 % 1), key=KEYS[id % 2])
    stream.save(path)
    return stream


def plain(event):
    return json.loads(encode(event))


def ageless(answer):
    assert answer.pop("state_age") >= 0
    return answer


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    path = tmp_path_factory.mktemp("serve") / "eta.state"
    return path, trained(path)


@pytest.fixture(scope="module")
def client(state):
    with serving("--state", state[0]) as (_, client):
        yield client


def test_a_message_or_an_array_gets_the_events_of_peek(client, state):
    status, answer = client.sets(ASK)
    assert (status, ageless(answer)) == (200, plain(state[1].peek(**ASK)))
    asked = [{"key": key, "id": 7, "time": 1.7e9, "prediction": 1.5} for key in (*KEYS, "new")]
    expected = [plain(state[1].peek(**each)) for each in asked]
    assert list(map(ageless, client.sets(asked)[1])) == expected
    assert client.sets([]) == (200, [])
    assert client.get("/v1/keys/new")[0] == 404


def test_a_key_of_any_text_has_its_status(client, state):
    status, answer = client.get("/v1/keys/a%2Fb%20%C3%A9%3F%25")
    assert status == 200
    assert (answer["key"], answer["labels_seen"], answer["pending"]) == (KEYS[1], 98, 2)
    assert answer["levels"] == [level._asdict() for level in state[1].status(KEYS[1]).levels]


@pytest.mark.parametrize(
    ("body", "status", "reason", "detail"),
    [
        (b"", 400, "bad_json", "not valid JSON"),
        (b"\xff{", 400, "bad_json", "not valid JSON"),
        (b'{"prediction": NaN}', 400, "bad_json", "NaN"),
        (b"[" * 5000 + b"]" * 5000, 400, "bad_json", "not valid JSON"),
        (b"3", 400, "wrong_type", "must be a JSON object"),
        ({"key": "lyon"}, 400, "missing_field", '"prediction"'),
        ({"prediction": 1, "key": "k" * 600}, 413, "too_large", '"key"'),
        ([ASK, {"prediction": "soon"}], 400, "wrong_type", 'element 1: "prediction"'),
        ([ASK] * 1001, 413, "too_large", "1000 messages"),
        (b" " * (1 << 20) + b"{}", 413, "too_large", "over 1048576 bytes"),
    ],
    ids=range(10),
)
def test_bad_input_gets_the_reason_and_detail_of_a_rejection(client, body, status, reason, detail):
    found, answer = client.sets(body)
    assert (found, answer["reason"]) == (status, reason)
    assert detail in answer["detail"]


def test_wrong_routes_methods_and_encodings(client):
    assert client.get("/v1/sets")[0] == client.ask("POST", "/healthz")[0] == 405
    assert client.get("/")[0] == client.get("/v1/set")[0] == 404
    assert client.ask("POST", "/v1/sets", ASK, **{"Content-Encoding": "gzip"})[0] == 415


def test_a_body_that_will_be_too_large_is_refused_before_it_comes(client):
    head = "POST /v1/sets HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n"
    for length, answer in ((1 << 30, b"HTTP/1.1 413"), (20, b"HTTP/1.1 100")):
        with socket.create_connection(client.address, 30) as link:
            link.sendall(head.encode() % length)
            assert link.recv(12) == answer


def test_metrics_count_requests(client):
    before = samples(client.get("/metrics")[1])
    client.sets([ASK, ASK]), client.sets({})
    after = samples(client.get("/metrics")[1])
    rise = {series: n - before[series] for series, n in after.items()}
    assert rise["ocp_serve_requests_total", "200"] == rise["ocp_serve_requests_total", "400"] == 1
    assert rise["ocp_serve_predictions_total",] == rise["ocp_serve_request_seconds_count",] == 2
    assert after["ocp_ready",] == 1 and rise["ocp_state_age_seconds", "file"] > 0


def test_the_answers_fit_the_openapi_document(client):
    document = client.get("/openapi.json")[1]
    for path, method, code, answer in (
        ("/v1/sets", "post", "200", client.sets([ASK, {"prediction": 1}])[1]),
        ("/v1/sets", "post", "default", client.sets({})[1]),
        ("/v1/keys/{key}", "get", "200", client.get("/v1/keys/lyon")[1]),
    ):
        content = document["paths"][path][method]["responses"][code]["content"]
        schema = content["application/json"]["schema"] | {"components": document["components"]}
        jsonschema.validate(answer, schema)
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate({"key": [], "reason": []}, schema)
    assert all(client.get(path)[0] == 200 for path in document["paths"] if "v1" not in path)


def test_a_request_is_read_by_the_mapping_of_the_service():
    mapping = {"prediction": "out.eta", "id": "meta.order", "key": "record:key"}
    reader = RequestReader(MethodSettings(), FieldSettings(tuple(mapping.items()), variant=("h",)))
    body = {"key": "lyon", "h": 2, "out": {"eta": 3}}
    messages, _ = reader.read(json.dumps([body, body | {"meta": {"order": 9}}]).encode(), True)
    found = [(m.key, m.id, m.variant, m.prediction) for m in messages]
    assert found == [("lyon", "peek", "2", 3.0), ("lyon", 9, "2", 3.0)]
    reader = RequestReader(MethodSettings(), FieldSettings((("prediction", "outputs.*"),)))
    messages, is_array = reader.read(b'{"outputs": [4]}', False)
    assert is_array and [message.prediction for message in messages] == [4.0]


def test_a_replaced_file_is_served_and_a_damaged_one_is_not(tmp_path):
    trained(path := tmp_path / "eta.state")
    os.utime(path, (time.time() - 86_400,) * 2)
    with serving("--state", path) as (server, client):
        assert client.sets(ASK)[1]["state_age"] == pytest.approx(86_400, abs=300)
        expected = plain(trained(path, 3.0, variants=(1, 2)).peek(**ASK, variant=2))
        until(lambda: ageless(client.sets(ASK | {"variant": 2})[1]) == expected)
        assert "variants, such as '1'" in client.sets(ASK)[1]["detail"]
        assert [v["variant"] for v in client.get("/v1/keys/lyon")[1]["variants"]] == ["1", "2"]
        assert client.get("/v1/keys/lyon?variant=2")[1]["labels_seen"] == 98
        path.write_bytes(path.read_bytes()[:-9])
        server.find("can't load the file.*damaged|damaged.*can't load the file")
        assert ageless(client.sets(ASK | {"variant": 2})[1]) == expected


def test_token_tls_and_a_graceful_stop(state, tmp_path):
    authority = Authority(tmp_path, "authority")
    cert, key = authority.issue("server")
    (token := tmp_path / "token").write_text("s3cret-t0ken\n")
    flags = ["--api-token-file", token, "--tls-cert-file", cert, "--tls-key-file", key]
    tls = ssl.create_default_context(cafile=authority.file)
    tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
    with serving("--state", state[0], *flags, tls=tls) as (server, stranger):
        assert stranger.sets(ASK)[0] == stranger.get("/v1/keys/lyon")[0] == 401
        for wrong in ("Bearer s3cret", "Basic s3cret-t0ken", "Bearer é"):
            assert stranger.ask("POST", "/v1/sets", ASK, Authorization=wrong)[0] == 401
        with pytest.raises(OSError):
            Client(stranger.address[1]).get("/healthz")
        body = json.dumps(ASK).encode()
        headers = {"Authorization": "Bearer s3cret-t0ken", "Content-Length": len(body)}
        with closing(stranger.connect()) as idle, closing(stranger.connect()) as midway:
            idle.request("POST", "/v1/sets", body, headers)
            assert idle.getresponse().status == 200
            midway.request("POST", "/v1/sets", body[:5], headers)
            stranger.get("/healthz")
            server.process.terminate()
            server.find("stopping")
            midway.send(body[5:])
            assert json.load(midway.getresponse())["labels_seen"] == 98
            assert server.process.wait(30) == 0
        assert "s3cret" not in "".join(server.lines())


@pytest.mark.slow
def test_a_start_that_fails_is_one_line(state, client, tmp_path):
    for flags, cause in (
        (["--state", tmp_path / "none", "--port=0"], "none: No such file"),
        (["--state", state[0], f"--port={client.address[1]}"], "choose another --port"),
    ):
        done = subprocess.run([*COMMAND, "serve", *flags], capture_output=True, text=True)
        assert done.returncode and done.stderr.count("\n") == 1 and cause in done.stderr


@asynccontextmanager
async def in_process(path):
    """Gives a function that opens a connection, and the server."""
    source = FileSource(path)
    source.start()
    server = connections.LimitedServer(api.Api(source, FieldSettings(), None).handle)
    listener = await asyncio.get_running_loop().create_server(server, "127.0.0.1", 0)
    sweeper, writers = asyncio.create_task(server.drop_slow_clients()), []

    async def connect(sent):
        reader, writer = await asyncio.open_connection(*listener.sockets[0].getsockname())
        writers.append(writer)
        writer.write(sent)
        return reader, writer

    try:
        async with asyncio.timeout(30):
            yield connect, server
    finally:
        for writer in writers:
            writer.transport.abort()
        listener.close()
        await server.drain()
        sweeper.cancel()
        source.stop()


def post(body):
    return b"POST /v1/sets HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body)


PROBE = b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"


async def test_slow_clients_are_dropped_and_idle_ones_kept(state, monkeypatch):
    for module in (api, connections):
        monkeypatch.setattr(module, "SLOW_CLIENT_SECONDS", 0.5)
    async with in_process(state[0]) as (connect, server):
        idle, idle_writer = await connect(PROBE)
        silent, _ = await connect(b"")
        slow_head, _ = await connect(PROBE[:20])
        slow_body, _ = await connect(post(b"{}")[:-1])
        assert await silent.read() == await slow_head.read() == b""
        assert (await slow_body.read()).startswith(b"HTTP/1.1 408")
        await connect(post(json.dumps([ASK] * 1000).encode()) * 60)
        await asyncio.sleep(0.1)
        while len(server.connections) > 1:
            await asyncio.sleep(0.05)
        await idle.readuntil(b"ok\n")
        idle_writer.write(PROBE)
        await idle.readuntil(b"ok\n")


async def test_past_the_most_connections_the_oldest_idle_one_goes(state, monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 2)
    async with in_process(state[0]) as (connect, _):
        readers = []
        for _ in range(3):
            readers.append((await connect(PROBE))[0])
            await readers[-1].readuntil(b"ok\n")
        assert await readers[0].read() == b""
        assert not readers[1].at_eof()


async def test_requests_that_are_answered_together_get_what_each_would_alone(tmp_path):
    stream = Stream("contextual", model="ridge")
    for id in range(300):
        stream.predict(id, key=id % 8, features=[id % 5])
        stream.label(id, id % 5 + id * 0.618 % 1, key=id % 8)
    stream.save(path := tmp_path / "shared.state")
    asked = [{"key": n % 8, "features": [n]} for n in range(12)]
    asked += [{"key": "new", "features": [1] * n} for n in (1, 2)]
    async with in_process(path) as (connect, _):
        links = [await connect(b"") for _ in range(15)]
        for (_, writer), each in zip(links, [*asked, {"key": 0, "features": [1, 2]}], strict=True):
            writer.write(post(json.dumps(each).encode()))
        answers = [json.loads((await r.read(9999)).partition(b"\r\n\r\n")[2]) for r, _ in links]
    assert answers.pop()["reason"] == "feature_count"
    assert list(map(ageless, answers)) == [plain(stream.peek(**each)) for each in asked]
