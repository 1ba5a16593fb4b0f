"""Settings from `OCP_*` variables and from a TOML file, as text with its origin.

One file or environment may serve several commands, so a setting is unknown only if no command
has it.
"""

import os
import re
import tomllib
from collections.abc import Mapping
from functools import cache
from typing import Any

import click

from ocp_stream.errors import InputError, suggest

MAX_CONFIG_BYTES = 1 << 20

Stored = dict[str, tuple[list[str], str]]

_NOT_SETTINGS = {"OCP_CONFIG", "OCP_TEST_BOOTSTRAP_SERVERS"}
# Kubernetes sets such variables for each Service whose name starts with "ocp".
_SERVICE_LINK = re.compile(r"_SERVICE_(HOST|PORT)|_PORT_\d+_(TCP|UDP|SCTP)")


def read_environment(repeatable: Mapping[str, bool]) -> Stored:
    """The values of a repeatable setting are parted by spaces. An empty variable is unset."""
    stored: Stored = {}
    for name, value in os.environ.items():
        if not name.startswith("OCP_") or name in _NOT_SETTINGS or not value:
            continue
        if _SERVICE_LINK.search(name) or (name.endswith("_PORT") and value.startswith("tcp://")):
            continue
        key = name.removeprefix("OCP_").lower()
        if key in repeatable:
            stored[key] = (_split(value) if repeatable[key] else [value], name)
        elif key not in all_keys():
            known = (f"OCP_{known.upper()}" for known in all_keys())
            raise InputError(f"unknown setting {name} in the environment{suggest(name, known)}")
    return stored


def _split(value: str) -> list[str]:
    is_list_of_numbers = re.fullmatch(r"[\d.eE\s,-]+", value)
    return value.replace(",", " ").split() if is_list_of_numbers else value.split()


def read_config(path: str, repeatable: Mapping[str, bool]) -> Stored:
    stored: Stored = {}
    for name, value in _read_toml(path).items():
        key = name.replace("-", "_")
        if key == "fields":
            key = "field"
        if key in repeatable:
            stored[key] = (_texts(value), f"{name} in {path}")
        elif key not in all_keys():
            raise InputError(f'unknown setting "{name}" in {path}{suggest(key, all_keys())}')
    return stored


def _read_toml(path: str) -> dict[str, Any]:
    with open(path, "rb") as file:
        data = file.read(MAX_CONFIG_BYTES + 1)
    if len(data) > MAX_CONFIG_BYTES:
        raise InputError(f"{path} is larger than the 1 MiB that a settings file may have")
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        return tomllib.loads(data.decode(encoding))
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a settings file") from None


def _texts(value: Any) -> list[str]:
    if isinstance(value, dict):
        return [f"{name}={item}" for name, item in value.items()]
    return [str(item) for item in (value if isinstance(value, list) else [value])]


@cache
def all_keys() -> frozenset[str]:
    """The settings of every command. This imports them all, so it is asked only on a miss."""
    context = click.get_current_context().find_root()
    group = context.command
    assert isinstance(group, click.Group)
    named = [group.get_command(context, name) for name in group.list_commands(context)]
    commands = [*named, *(c for each in named for c in getattr(each, "commands", {}).values())]
    return frozenset(
        parameter.name
        for command in commands
        if command
        for parameter in command.params
        if isinstance(parameter, click.Option) and parameter.name and parameter.name != "config"
    )
