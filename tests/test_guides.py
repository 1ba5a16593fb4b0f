"""Runs the `sh` and `python` blocks of each page in docs/guides/, as written and in order.

A page runs in an empty folder that holds only a link to `examples/`. Each `sh` block is a shell of
its own that stops at the first error. A page's `python` blocks share their names.

A comment on the line before a block says how to run it:

    <!-- test: skip, why -->     not at all
    <!-- test: background -->    until the page ends; it must not fail before then
    <!-- test: retry -->         until it works, for a block that waits for one in the background
    <!-- test: output -->        for a `text` block: the block before it printed each of its lines,
                                 but for spacing; `...` stands for any text

A comment anywhere says what the page needs:

    <!-- page: kafka APP... -->  a broker. It replaces `localhost:9092` and is the default of the
                                 commands. Each word APP is replaced by a name that no test has used
    <!-- page: port N... -->     each number N is replaced by a free port
    <!-- page: slow -->          to run only with `-m slow`
"""

import io
import os
import re
import signal
import socket
import subprocess
import sys
import textwrap
import time
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, field
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
RETRY_SECONDS = 90


BLOCK = re.compile(
    r"(?:<!-- test: (?P<how>\w+)[^\n]*-->\s*?)?^(?P<indent> *)```(?P<language>\w*)\n"
    r"(?P<code>.*?)^(?P=indent)```",
    re.DOTALL | re.MULTILINE,
)


@dataclass
class Block:
    language: str
    code: str
    how: str | None
    expected: list[str] = field(default_factory=list)


def blocks_of(text):
    blocks = []
    for found in BLOCK.finditer(text):
        how, code = found["how"], textwrap.dedent(found["code"])
        assert how in (None, "skip", "background", "retry", "output"), f"unknown: test: {how}"
        if how == "output":
            blocks[-1].expected += code.splitlines()
        elif found["language"] in ("sh", "python") and how != "skip":
            blocks.append(Block(found["language"], code, how))
    return blocks


def needs_of(text):
    return {need: words.split() for need, words in re.findall(r"<!-- page: (\w+)(.*?)-->", text)}


def pages():
    for path in sorted((ROOT / "docs" / "guides").glob("*.md")):
        marks = needs_of(path.read_text()).keys() & {"kafka", "slow"}
        yield pytest.param(path, id=path.stem, marks=[getattr(pytest.mark, m) for m in marks])


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def shell(code):
    return ["bash", "-e", "-o", "pipefail", "-c", code]


@contextmanager
def in_background(block):
    command = shell(block.code) if block.language == "sh" else [sys.executable, "-c", block.code]
    with subprocess.Popen(command, start_new_session=True) as process:
        try:
            yield
            assert not process.poll(), f"failed in the background:\n{block.code}"
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)


def run_once(block, names):
    if block.language == "python":
        with redirect_stdout(io.StringIO()) as output:
            exec(block.code, names)
        printed = output.getvalue()
    else:
        done = subprocess.run(
            shell(block.code), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        assert done.returncode == 0, f"{block.code}\nfailed with:\n{done.stdout}"
        printed = done.stdout
    for line in block.expected:
        pattern = ".*".join(re.escape(" ".join(part.split())) for part in line.split("..."))
        assert re.search(pattern, " ".join(printed.split())), f"no {line!r} in:\n{printed}"


def run_blocks(blocks):
    names = {"__name__": "__main__"}
    with ExitStack() as running:
        for block in blocks:
            if block.how == "background":
                running.enter_context(in_background(block))
                continue
            deadline = time.monotonic() + RETRY_SECONDS
            while block.how == "retry" and time.monotonic() < deadline:
                with suppress(Exception):
                    run_once(block, names)
                    break
                time.sleep(0.5)
            else:
                run_once(block, names)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    return tmp_path


@pytest.mark.parametrize("page", list(pages()))
def test_a_guide_runs_as_written(page, folder, monkeypatch, request):
    text = page.read_text()
    needs = needs_of(text)
    if "kafka" in needs:
        broker, app = request.getfixturevalue("kafka"), request.getfixturevalue("app")
        monkeypatch.setenv("OCP_BOOTSTRAP_SERVERS", broker)
        monkeypatch.setenv("OCP_APP", app)
        text = re.sub(r"(localhost|127\.0\.0\.1):9092\b", broker, text)
        for name in needs["kafka"]:
            text = re.sub(rf"\b{re.escape(name)}\b", f"{app}-{name}", text)
    for port in needs.get("port", []):
        text = re.sub(rf"\b{port}\b", str(free_port()), text)
    blocks = blocks_of(text)
    assert blocks, "a guide has commands to run"
    run_blocks(blocks)


SAMPLE = """
<!-- test: background -->
```sh
sleep 0.2; echo ready > flag; sleep 60
```
1. In a list:
   <!-- test: retry -->
   ```python
   print("the flag is", open("flag").read())
   ```
<!-- test: output -->
```text
the ... ready
```
<!-- test: skip, it fails -->
```sh
false
```
"""


def test_the_runner_waits_skips_and_compares(folder):
    run_blocks(blocks_of(SAMPLE))
    with pytest.raises(AssertionError, match="failed with"):
        run_blocks(blocks_of("```sh\nfalse | cat\ntrue\n```"))
    with pytest.raises(AssertionError, match="no 'b'"):
        run_blocks(blocks_of("```sh\necho a\n```\n<!-- test: output -->\n```text\nb\n```"))
