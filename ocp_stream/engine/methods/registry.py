"""The methods and scores by name."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

from ocp_stream.conformal import scores
from ocp_stream.conformal.one_sided import OneSided
from ocp_stream.conformal.scores import LabelKind
from ocp_stream.conformal.sets import WHOLE_LINE
from ocp_stream.conformal.specs import split_spec, typed_options
from ocp_stream.engine.methods.method import Method, Recipe
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.errors import InputError, suggest

T = TypeVar("T")


class Entry(NamedTuple):
    """Paths within the package, imported on use. The calibrator's keywords are the options.

    `method` names a `Method`. One that `uses_pool` has jobs for worker processes. `for_classes`
    takes its place under a score of classes, and sees to `by_class` itself. One that
    `has_quantiles` is also given their levels, and whether there are paths.
    """

    calibrator: str
    method: str = "engine.methods.calibrated:CalibratedMethod"
    default_model: str | None = None
    optional: tuple[str, ...] = ()
    uses_pool: bool = False
    for_classes: str | None = None
    has_quantiles: bool = False


METHODS = {
    "driftocp": Entry("conformal.driftocp:DriftOCP"),
    "driftocp-full": Entry(
        "engine.methods.full:FullOptions",
        "engine.methods.full:FullMethod",
        default_model="ridge",
        uses_pool=True,
    ),
    "adaptive": Entry(
        "conformal.adaptive:Adaptive", "engine.methods.adaptive:AdaptiveMethod", has_quantiles=True
    ),
    "contextual": Entry(
        "engine.methods.contextual:no_options",
        "engine.methods.contextual:ContextualMethod",
        optional=("features",),
        for_classes="engine.methods.contextual_classes:ContextualClassesMethod",
        has_quantiles=True,
    ),
    "split": Entry("conformal.baselines.split:Split"),
    "rolling": Entry("conformal.baselines.rolling:Rolling"),
    "aci": Entry("conformal.baselines.aci:ACI"),
    "dtaci": Entry("conformal.baselines.dtaci:DtACI"),
    "pid": Entry("conformal.baselines.pid:PID"),
    "saocp": Entry("conformal.baselines.saocp:SAOCP"),
}

SCORES: dict[str, type[scores.Score]] = {
    "absolute": scores.Absolute,
    "normalized": scores.Normalized,
    "quantile": scores.Quantile,
    "lac": scores.LAC,
    "aps": scores.APS,
    "given": scores.Given,
}


class Needs(NamedTuple):
    """The fields that features must carry (a `prediction` is always welcome), and the label.

    `optional` fields are read where they are there. A missing one of such `features` is NaN.
    """

    fields: tuple[str, ...]
    label: LabelKind
    optional: tuple[str, ...] = ()


class Blueprint(NamedTuple):
    """Checked settings. `method()` makes the method of one engine."""

    method: Callable[[], Method]
    recipe: Recipe
    needs: Needs
    uses_pool: bool
    identity: dict[str, Any]
    """The settings that stored state depends on, the same however they were spelt."""


@lru_cache(maxsize=64)
def blueprint(settings: MethodSettings) -> Blueprint:
    """Check the settings, raising `InputError` for any that can't work."""
    name, options = split_spec(settings.method)
    entry = _choose("method", name, METHODS)
    calibrator = _load(entry.calibrator)
    score_name, score_options = split_spec(settings.score)
    score_class = _choose("score", score_name, SCORES)
    score = score_class(**typed_options(score_class, score_name, score_options))
    if settings.class_alphas and score.label != "class":
        raise InputError(f"class-alpha needs the score lac or aps; {score_name} predicts no class")
    by_class = bool(settings.class_alphas) or (isinstance(score, scores.LAC) and score.by_class)
    if entry.for_classes and score.label == "class":
        entry = entry._replace(method=entry.for_classes, optional=())
    if settings.side != "both":
        if score.label != "number":
            raise InputError(f"side bounds a number, and the score {score_name} predicts none")
        score = OneSided(score, settings.side)
    model = settings.model or entry.default_model
    if model and "prediction" not in score.needs:
        raise InputError(f"a model predicts one number, which the score {score_name} can't use")
    if settings.support != WHOLE_LINE and score.label != "number":
        raise InputError(f"support bounds a number, and the score {score_name} predicts none")
    if settings.plans and score.label != "number":
        flags = "quantiles, path-length and whole-numbers"
        raise InputError(f"{flags} are for numbers, and the score {score_name} predicts none")
    if settings.quantiles and not entry.has_quantiles:
        raise InputError(f"{name} gives no quantiles; use the method contextual or adaptive")
    typed = typed_options(calibrator, name, options)
    factory = _model_factory(model) if model else None
    recipe = Recipe(
        calibrator,
        typed,
        settings.alphas,
        score,
        settings.support,
        factory,
        settings.side,
        by_class,
        settings.class_alphas,
    )
    method = partial(_load(entry.method), recipe)
    if settings.plans and entry.has_quantiles:
        method = partial(method, settings.quantiles, bool(settings.path_length))
    # Built once, to raise for options that don't fit.
    method().new(None)
    if by_class and not entry.for_classes:
        method = partial(_load("engine.methods.by_class:ByClassMethod"), recipe)
    fields = tuple("features" if model and f == "prediction" else f for f in score.needs)
    identity: dict[str, Any] = {
        "method": _canonical(settings.method),
        "model": model and _canonical(model),
        "score": _canonical_score(score_name, recipe),
        "alpha": list(settings.alphas),
    }
    if settings.side != "both":
        identity["side"] = settings.side
    if settings.class_alphas:
        identity["class_alphas"] = [list(pair) for pair in sorted(settings.class_alphas)]
    needed = Needs(fields, score.label, entry.optional)
    return Blueprint(method, recipe, needed, entry.uses_pool, identity)


def needs(settings: MethodSettings) -> Needs:
    return blueprint(settings).needs


def _choose(what: str, name: str, choices: Mapping[str, T]) -> T:
    if name not in choices:
        hint = suggest(name, choices) or f"; choose from {', '.join(choices)}"
        raise InputError(f'unknown {what} "{name}"{hint}')
    return choices[name]


def _load(path: str) -> Any:
    module, name = path.split(":")
    return getattr(import_module(f"ocp_stream.{module}"), name)


def _model_factory(spec: str) -> Callable[[], Any]:
    from ocp_stream.models.registry import model_factory

    return model_factory(*split_spec(spec))


def _canonical(spec: str) -> str:
    name, options = split_spec(spec)
    listed = ",".join(f"{option}={_plain(options[option])}" for option in sorted(options))
    return f"{name}:{listed}" if listed else name


def _canonical_score(name: str, recipe: Recipe) -> str:
    """With the options that change what is learnt. `never_empty` changes only the sets."""
    randomized = isinstance(recipe.score, scores.APS) and recipe.score.randomized
    chosen = {"by_class": recipe.by_class, "randomized": randomized}
    listed = ",".join(f"{option}=true" for option, given in chosen.items() if given)
    return f"{name}:{listed}" if listed else name


def _plain(value: str) -> str:
    try:
        return repr(float(value)).removesuffix(".0")
    except ValueError:
        return value
