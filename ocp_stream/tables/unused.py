"""Column flags that none of the methods reads."""

from collections.abc import Sequence

from ocp_stream.engine.methods.registry import Needs
from ocp_stream.tables.settings import TableSettings

_USED_BY = {
    "features": "--model, such as --model ridge",
    "scale": "--score normalized",
    "lower": "--score quantile",
    "upper": "--score quantile",
    "probabilities": "--score lac or --score aps",
    "score_column": "--score given",
    "prediction": "a score of numbers, such as --score absolute",
    "label": "a score other than given",
}


def unused_flags(settings: TableSettings, needs: Sequence[Needs]) -> list[str]:
    """The names of such settings. With no `needs` there is none: every column is taken."""
    if not needs:
        return []
    read = {name for need in needs for name in (*need.fields, *need.optional)}
    kind = needs[0].label
    if kind == "number":
        read.add("prediction")
    read.add("score_column" if kind == "score" and settings.score_column else "label")
    return [name for name in _USED_BY if getattr(settings, name) and name not in read]


def unused_flag_notes(settings: TableSettings, needs: Sequence[Needs]) -> list[str]:
    """Each note names the flag that would use the columns."""
    by_user: dict[str, list[str]] = {}
    one_end = any({"lower", "upper"} & {*need.fields} for need in needs)
    for name in unused_flags(settings, needs):
        user = "--side both" if one_end and name in ("lower", "upper") else _USED_BY[name]
        by_user.setdefault(user, []).append(f"--{name.replace('_', '-')}")
    if settings.labels_where and settings.labels is None:
        by_user["--labels"] = ["--labels-where"]
    return [
        f"{' and '.join(flags)} {'are' if flags[1:] else 'is'} not used without {user}"
        for user, flags in by_user.items()
    ]
