"""Which class a label means. A model and a database seldom spell one alike."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import lru_cache

ClassAlphas = tuple[tuple[str, float], ...]
"""The classes that have an alpha of their own, each with that alpha."""

_WHOLE = re.compile(r"(-?\d+)\.0*")
_AS_DIGIT = {"true": "1", "false": "0"}
_PAIRS = (("1", "0"), ("1.0", "0.0"), ("true", "false"), ("yes", "no"))
_OPPOSITES = dict(_PAIRS) | {no: yes for yes, no in _PAIRS}


def match_class(label: str, classes: Collection[str]) -> str:
    """The one class that the label stands for, or else the label.

    >>> match_class("false", ["False", "True"]), match_class("true", ["0.0", "1.0"])
    ('False', '1.0')
    """
    if (name := same_class(label, classes)) is not None:
        return name
    if len(classes) == 2:
        named, rest = sorted(classes, key=len)
        if rest == f"not {named}":
            return rest
    return label


def match_classes(labels: Iterable[str], classes: Collection[str]) -> dict[str, str]:
    """`match_class` of each label, without a pass over all classes for each.

    >>> match_classes(["B", "x"], ["a", "b", "c"])
    {'B': 'b', 'x': 'x'}
    """
    if len(classes) <= 2:
        return {label: match_class(label, classes) for label in labels}
    alike = defaultdict(list)
    for name in classes:
        alike[_digits(name)].append(name)
    return {label: same_class(label, alike[_digits(label)]) or label for label in labels}


def same_class(label: str, classes: Collection[str]) -> str | None:
    """The one class that is the label in another spelling, if there is one."""
    if label in classes:
        return label
    for form in (_loose, _digits):
        wanted = form(label)
        if alike := [name for name in classes if form(name) == wanted]:
            return alike[0] if len(alike) == 1 else None
    return None


def alpha_of_class(name: str, class_alphas: ClassAlphas, default: float) -> float:
    """How often a class may be missed. `default` is for those without an alpha of their own.

    >>> alpha_of_class("True", (("1", 0.02),), 0.1), alpha_of_class("False", (("1", 0.02),), 0.1)
    (0.02, 0.1)
    """
    asked = dict(class_alphas)
    found = same_class(name, asked) if asked else None
    return default if found is None else asked[found]


def other_class(name: str) -> str:
    """The second class of a classifier that gives one probability.

    >>> other_class("1"), other_class("True"), other_class("fraud")
    ('0', 'False', 'not fraud')
    """
    other = _OPPOSITES.get(name.lower())
    if other is None:
        return f"not {name}"
    return other.upper() if name.isupper() else other.title() if name.istitle() else other


@lru_cache(maxsize=4096)
def _loose(name: str) -> str:
    name = unicodedata.normalize("NFC", name).strip().casefold()
    return whole[1] if (whole := _WHOLE.fullmatch(name)) else name


def _digits(name: str) -> str:
    name = _loose(name)
    return _AS_DIGIT.get(name, name)
