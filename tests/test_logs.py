import json
import logging
import math

import pytest
from aiokafka.errors import KafkaConnectionError

from ocp_stream import logs

log = logs.get_logger("ocp_stream.test")
client = logging.getLogger("aiokafka.conn")
NASTY = 'a\nb\r\x1b[2J\u202e\ud800%s{0}"'


@pytest.fixture
def clock():
    return [0.0]


@pytest.fixture
def start(capsys, monkeypatch, clock):
    """Configures the logs, and gives a function that reads what was written since its last call."""
    limit = logs.RateLimit(lambda: clock[0])
    monkeypatch.setattr(logs, "_limit", limit)
    monkeypatch.setattr(logs, "_client", logs.ClientFilter())
    monkeypatch.setattr(logs, "_secrets", [])
    monkeypatch.setattr(logging.root, "handlers", [])

    def configure(level="info", style="auto", **context):
        logs.configure(logs.LogSettings(level, style), **context)
        return read if style == "text" else lambda: [strict_json(line) for line in read()]

    def read():
        written = capsys.readouterr()
        assert written.out == ""
        return written.err.splitlines()

    yield configure
    logging.root.handlers.clear()
    limit.close_window()
    logging.captureWarnings(False)
    for name in ("ocp_stream", "aiokafka"):
        logging.getLogger(name).setLevel(logging.NOTSET)


def strict_json(line):
    return json.loads(line, parse_constant=pytest.fail)


def test_away_from_a_terminal_each_entry_is_a_line_of_strict_json(start):
    read = start(worker=2)
    log.info("restored", partition=3, width=math.inf, key=NASTY)
    (entry,) = read()
    assert entry.pop("timestamp").endswith("Z")
    fields = {"partition": 3, "width": "inf", "key": NASTY, "worker": 2}
    assert entry == {"event": "restored", "level": "info", **fields}


def test_on_a_terminal_an_entry_is_text(start, monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    start()
    log.info("restored", partition=3)
    line = capsys.readouterr().err
    assert "restored" in line
    assert "{" not in line


def test_text_from_users_neither_breaks_a_line_nor_drives_the_terminal(start):
    read = start(style="text")
    log.warning("rejected", key=NASTY, keys=[NASTY], detail="x" * 100_000)
    logging.getLogger("library").warning("saw %s", NASTY)
    lines = read()
    assert len(lines) == 2
    assert all(line.isprintable() and len(line) < 3000 for line in lines)


def test_entries_below_the_level_are_left_out(start):
    read = start("warning")
    log.info("quiet")
    log.warning("loud")
    assert [entry["event"] for entry in read()] == ["loud"]


@pytest.mark.parametrize("style", ["json", "text"])
def test_a_secret_appears_in_no_field_message_or_traceback(start, style):
    read = start("debug", style)
    secret = "hunter\\2'\"xyz"
    logs.hide(secret)
    log.info("settings", sasl_password="xyz", options={"oauth_token": "xyz", "a": [secret]})
    client.warning("login as %s and %r failed", secret, secret.encode())
    client.debug("request %s", "xyz")
    log.error("failed", exc_info=ValueError(secret))
    written = str(read())
    assert "xyz" not in written
    assert written.count(logs.HIDDEN) == 6


def test_renewed_tokens_take_bounded_memory_and_do_not_displace_the_password(start):
    read = start()
    for secret in ["password-1", *(f"token-{number}" for number in range(1000))]:
        logs.hide(secret)
    log.info("password-1 token-999")
    assert read()[0]["event"] == f"{logs.HIDDEN} {logs.HIDDEN}"
    assert len(logs._secrets) < 100


def test_a_flood_is_cut_short_and_counted_without_hiding_other_entries(start, clock):
    read = start()
    for offset in range(1000):
        log.warning("messages rejected", reason="bad_json", offset=offset)
    log.warning("messages rejected", reason="tombstone")
    assert [e["reason"] for e in read()] == ["bad_json"] * logs.WARNINGS_PER_WINDOW + ["tombstone"]
    clock[0] += logs.WINDOW_SECONDS
    log.warning("messages rejected", reason="bad_json")
    dropped, again = read()
    assert dropped["kind"] == "messages rejected: bad_json"
    assert dropped["count"] == 1000 - logs.WARNINGS_PER_WINDOW
    assert again["reason"] == "bad_json"


def test_the_count_comes_even_if_nothing_more_is_logged(start, clock):
    read = start()
    for _ in range(logs.WARNINGS_PER_WINDOW):
        log.warning("flood")
    clock[0] += logs.WINDOW_SECONDS - 0.2
    log.warning("flood")
    logs._limit._timer.join()
    assert read()[-1]["count"] == 1


def test_a_flood_of_different_texts_is_cut_short_too(start):
    read = start()
    for number in range(3 * logs.MAX_KINDS):
        log.warning(f"text {number}")
    assert len(read()) == logs.MAX_KINDS + logs.WARNINGS_PER_WINDOW


def test_the_kafka_client_is_silent_at_the_start_and_then_says_each_thing_once(start):
    read = start()
    client.error("Unable connect to node with id %s", 1)
    logging.getLogger("asyncio").error("Unclosed AIOKafkaProducer")
    assert read() == []
    logs.show_client_warnings()
    for _ in range(50):
        client.error("Unable connect to node with id %s", 1, exc_info=KafkaConnectionError("gone"))
        client.error("Heartbeat session expired - marking coordinator dead")
        client.warning("Heartbeat failed for group %s because it is rebalancing", "ocp")
    (entry,) = read()
    assert entry["event"] == "Unable connect to node with id 1"
    assert "gone" in entry["error"]
    assert "exception" not in entry


def test_a_fault_in_a_task_keeps_its_traceback(start):
    read = start()
    logging.getLogger("asyncio").error("Task exception was never retrieved", exc_info=KeyError(7))
    assert "KeyError: 7" in read()[0]["exception"]
