"""Runs the command line as a user does."""

import os
import subprocess
import sys

import orjson

COMMAND = [sys.executable, "-m", "ocp_stream"]


def ocp(*arguments, stdin=b"", env=None):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        input=stdin,
        capture_output=True,
        env=os.environ | (env or {}),
        timeout=120,
    )


def events_of(result):
    assert result.returncode == 0, result.stderr.decode()
    return [orjson.loads(line) for line in result.stdout.splitlines()]


def error_of(result, exit_code=2):
    (line,) = result.stderr.decode().splitlines()
    assert (result.returncode, result.stdout) == (exit_code, b"")
    return line
