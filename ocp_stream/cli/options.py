"""Makes a command from groups of settings: each field is a flag, a variable and a TOML key."""

import dataclasses
import inspect
import os
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from ocp_stream.cli.sources import read_config, read_environment
from ocp_stream.errors import InputError, printable, suggest
from ocp_stream.settings import Setting, switch

_NOUNS = {int: "a whole number", float: "a number"}


class SettingOption(click.Option):
    """The flag of one field. It yields text, which is read the same way from every source."""

    def __init__(self, group: type, field: dataclasses.Field[Any], annotation: Any) -> None:
        self.group = group
        self.field = field.name
        self.about: Setting = field.metadata["setting"]
        self.key = (self.about.flag or field.name).lstrip("-").replace("-", "_")
        self.repeatable, self.kind = _unwrap(annotation, self.about)
        flag = self.key.replace("_", "-")
        is_switch = self.kind is bool
        super().__init__(
            [f"--{flag}/--no-{flag}" if is_switch else f"--{flag}", self.key],
            default=None,
            # Or click would keep only the last value of a flag that is given twice.
            multiple=True,
            metavar=None if is_switch else self.about.metavar or self._metavar(),
            help=self.about.help + _default_note(field.default, self.about),
        )

    def _choices(self) -> tuple[Any, ...]:
        return typing.get_args(self.kind) if typing.get_origin(self.kind) is typing.Literal else ()

    def _metavar(self) -> str:
        names = {int: "N", float: "X", Path: "FILE"}
        return "|".join(map(str, self._choices())) or names.get(self.kind, "TEXT")

    def read(self, texts: list[str], origin: str) -> Any:
        """The value of the setting. `origin` names it in an error."""
        try:
            if self.repeatable:
                return tuple(self._read_one(text) for text in texts)
            return self._read_one(",".join(texts))
        except ValueError as error:
            cause = "not a valid value" if self.about.secret else error
            raise InputError(f"{origin}: {cause}") from None

    def read_flag(self, given: Sequence[Any]) -> Any:
        """A flag that takes a list with commas gathers its values. Of any other, the last wins."""
        flag, texts = self.opts[0], [str(value) for value in given]
        takes_list = (self.metavar or "").endswith(",...")
        if not self.repeatable and not takes_list:
            if len(set(texts)) > 1:
                last = "" if self.about.secret else f', "{printable(texts[-1])}"'
                click.echo(f"warning: {flag} takes one value; the last is used{last}", err=True)
            texts = texts[-1:]
        return self.read(texts if self.repeatable else list(dict.fromkeys(texts)), flag)

    def _read_one(self, text: str) -> Any:
        if self.about.parse:
            return self.about.parse(text)
        if choices := self._choices():
            for choice in choices:
                if str(choice).lower() == text.lower():
                    return choice
            raise ValueError(f'"{text}" is not one of {", ".join(map(str, choices))}')
        if self.kind is bool:
            return switch(text)
        try:
            value = self.kind(text)
        except ValueError:
            raise ValueError(f'"{text}" is not {_NOUNS[self.kind]}') from None
        if self.about.minimum is not None and not value >= self.about.minimum:
            raise ValueError(f"must be at least {self.about.minimum}, not {text}")
        return value


class SettingsCommand(click.Command):
    """Lists its flags by group."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                title = "General"
                if isinstance(parameter, SettingOption):
                    title = (inspect.getdoc(parameter.group) or title).splitlines()[0].rstrip(".")
                sections.setdefault(title, []).append(row)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)


def command(*groups: type) -> Callable[[Callable[..., Any]], click.Command]:
    """Decorate a function that takes one object of each group, in this order.

    `@click.argument` may stand below this decorator; its value is passed by keyword.
    """

    def decorate(function: Callable[..., Any]) -> click.Command:
        options = [option for group in groups for option in _options(group)]

        # One flag feeds each group that has its name.
        shown = {option.key: option for option in reversed(options)}

        def call(config: tuple[str, ...], **given: Any) -> Any:
            flags = {key: given.pop(key) for key in shown}
            values = dict(_resolve(options, flags, _one_file(config)))
            click.get_current_context().meta["given"] = list(values)
            built = [
                group(**{o.field: value for o, value in values.items() if o.group is group})
                for group in groups
            ]
            for warning in (each for group in built for each in getattr(group, "warnings", ())):
                click.echo(f"warning: {printable(warning)}", err=True)
            return function(*built, **given)

        config = click.Option(
            ["--config"],
            multiple=True,
            metavar="FILE.toml",
            help="Read settings from a file. A flag wins over its OCP_* variable, and that over "
            "the file.",
        )
        arguments = list(reversed(getattr(function, "__click_params__", [])))
        return SettingsCommand(
            function.__module__.rpartition(".")[2],
            callback=call,
            params=[*arguments, *(o for o in options if shown[o.key] is o), config],
            help=inspect.getdoc(function),
            context_settings={"max_content_width": 100},
        )

    return decorate


def given_fields(group: type) -> set[str]:
    """Those that a flag, a variable or the file has set for the running command."""
    given: list[SettingOption] = click.get_current_context().meta["given"]
    return {option.field for option in given if option.group is group}


def read_pairs(group: type, pairs: Iterable[tuple[str, str]], origin: str) -> dict[str, Any]:
    """Fields of a group from `NAME=VALUE`, read as their flags are. Empty is the default."""
    options = {option.key: option for option in _options(group)}
    values = {}
    for name, text in pairs:
        if not (option := options.get(name.replace("-", "_"))):
            hint = suggest(name, options) or f"; choose from {', '.join(options)}"
            raise InputError(f'{origin}: unknown setting "{name}"{hint}')
        if option.field in values:
            raise InputError(f"{origin}: {name} is given twice")
        default = getattr(group, option.field)
        values[option.field] = option.read([text], f"{origin} {name}") if text else default
    return values


def _options(group: type) -> list[SettingOption]:
    hints = typing.get_type_hints(group)
    fields = [field for field in dataclasses.fields(group) if "setting" in field.metadata]
    return [SettingOption(group, field, hints[field.name]) for field in fields]


def _one_file(given: tuple[str, ...]) -> str | None:
    if len(set(given)) > 1:
        last = printable(given[-1])
        click.echo(f'warning: --config takes one file; the last is used, "{last}"', err=True)
    return given[-1] if given else os.environ.get("OCP_CONFIG") or None


def _resolve(
    options: list[SettingOption], flags: dict[str, Any], config: str | None
) -> Iterator[tuple[SettingOption, Any]]:
    repeatable = {option.key: option.repeatable for option in options}
    stored = (read_config(config, repeatable) if config else {}) | read_environment(repeatable)
    for option in options:
        if flags[option.key]:
            yield option, option.read_flag(flags[option.key])
        elif option.key in stored:
            yield option, option.read(*stored[option.key])


def _unwrap(annotation: Any, about: Setting) -> tuple[bool, Any]:
    """Whether the flag is repeatable, and the type of one value."""
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        annotation = next(a for a in typing.get_args(annotation) if a is not types.NoneType)
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) is tuple and arguments[-1] is ...:
        return True, arguments[0]
    return False, annotation


def _default_note(default: Any, about: Setting) -> str:
    if about.shown is None and (default is None or default is False or default in ("", ())):
        return ""
    parts = default if isinstance(default, tuple) else (default,)
    shown = "on" if default is True else " ".join(map(str, parts))
    return f"  [default: {about.shown or shown}]"
