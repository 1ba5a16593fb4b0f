"""The texts that the join files things under. A tuple is slower and larger.

Each starts with a length, so that no two pairs share one.
"""

Name = str
"""Of an id: `<length of the key>:<key><id>`, with an empty key if ids are unique alone.

Of one variant's prediction: `<length of the variant>|<variant><the id's name>`.
"""
Handle = str
"""Of what is calibrated together: the key itself, or `<length of the key>\\0<key><variant>`."""

BACKTEST_ROW = "backtest-row-"
"""With a row's number, its id in the final state of a backtest on a table without ids."""


def name_of(key: str, id: str | int, variant: str | None, by_id: bool) -> Name:
    name = f"0:{id}" if by_id else f"{len(key)}:{key}{id}"
    return name if variant is None else variant_name(name, variant)


def variant_name(name: Name, variant: str) -> Name:
    return f"{len(variant)}|{variant}{name}"


def id_name(name: Name) -> Name:
    """The name of a prediction's id, whether it has a variant or not."""
    length, bar, rest = name.partition("|")
    return rest[int(length) :] if bar and length.isdecimal() else name


def key_and_id(name: Name) -> tuple[str, str]:
    """Of an id's name."""
    length, _, rest = name.partition(":")
    return rest[: int(length)], rest[int(length) :]


def handle_of(key: str, variant: str | None) -> Handle:
    return key if variant is None else f"{len(key)}\0{key}{variant}"
