"""`NAME[:k=v,...]`: how a method, model or score is chosen, and its options read."""

import inspect
import math
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any

from ocp_stream.errors import InputError, suggest
from ocp_stream.settings import switch


def split_spec(text: str) -> tuple[str, dict[str, str]]:
    """The name and the options. The name may hold a colon, as in `package:Class:k=v`."""
    name, listed = text.strip(), ""
    if "=" in name:
        cut = name.rfind(":", 0, name.index("="))
        if cut < 0:
            raise InputError(f'"{text}" must read NAME or NAME:option=value,...')
        name, listed = name[:cut], name[cut + 1 :]
    options: dict[str, str] = {}
    for pair in filter(None, listed.split(",")):
        option, equals, value = (part.strip() for part in pair.partition("="))
        option = option.replace("-", "_")
        if not equals or option in options:
            raise InputError(f'in "{text}", give "{option}" once, as {option}=VALUE')
        options[option] = value
    return name, options


def typed_options(
    target: Callable[..., Any], name: str, options: Mapping[str, str]
) -> dict[str, Any]:
    """Convert options by the annotations of the target's parameters that have a default."""
    parameters = inspect.signature(target, eval_str=True).parameters
    known = {n: p for n, p in parameters.items() if p.default is not p.empty and n != "alpha"}
    converted = {}
    for option, text in options.items():
        if option not in known:
            hint = suggest(option, known) or f"; it takes {', '.join(known) or 'none'}"
            raise InputError(f'{name} has no option "{option}"{hint}')
        annotation = _annotation(known[option])
        try:
            converted[option] = _convert(text, annotation)
        except ValueError:
            wanted = _describe(annotation)
            raise InputError(f'{option} of {name} must be {wanted}, not "{text}"') from None
    return converted


def _annotation(parameter: inspect.Parameter) -> Any:
    if parameter.annotation is not parameter.empty:
        return parameter.annotation
    return str if parameter.default is None else type(parameter.default)


def _alternatives(annotation: Any) -> tuple[Any, ...]:
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return typing.get_args(annotation) if is_union else (annotation,)


def _convert(text: str, annotation: Any) -> Any:
    for kind in _alternatives(annotation):
        try:
            return _convert_to(text, kind)
        except ValueError:
            continue
    raise ValueError(text)


def _convert_to(text: str, kind: Any) -> Any:
    if kind is bool:
        return switch(text)
    if kind in (int, str):
        return kind(text)
    if kind is float and not math.isnan(number := float(text)):
        return number
    if kind is types.NoneType and text.lower() == "none":
        return None
    if typing.get_origin(kind) is typing.Literal and text in typing.get_args(kind):
        return text
    raise ValueError(text)


def _describe(annotation: Any) -> str:
    words = {bool: "true or false", int: "a whole number", float: "a number", type(None): "none"}
    return " or ".join(
        words.get(kind) or " or ".join(map(str, typing.get_args(kind)))
        for kind in _alternatives(annotation)
    )
