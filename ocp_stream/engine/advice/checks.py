"""The checks on labels and sets. Each says what it saw and names a cure that can work."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.classes import alpha_of_class, match_class, same_class
from ocp_stream.conformal.specs import split_spec
from ocp_stream.engine.advice.arrivals import (
    dependent_delay,
    late_labels,
    one_class,
    selective_labels,
)
from ocp_stream.engine.advice.evidence import (
    MISSES_TO_CALIBRATE,
    Caution,
    Evidence,
    ranks,
    some,
)
from ocp_stream.engine.settings import JoinSettings, MethodSettings

# Labels that no set can cover are told from this share of alpha on. Fewer do little harm.
_SHARE_OF_ALPHA = 0.1
_PLACEHOLDERS = [sign * (10.0**digits - 1) for digits in range(3, 10) for sign in (1, -1)]
_MOST_COUNTED = 100_000
_FEWEST_LABELS, _FEWEST_SETS = 20, 100
# Over fewer labels than this, a model may be off by a small factor for a spell.
_LONG_RUN = 200


def check_alphas(alphas: Sequence[float]) -> list[Caution]:
    """Beside a small alpha, a large one is meant: the inner band of a fan chart."""
    if (alpha := min(alphas)) <= 0.5:
        return []
    text = (
        f"alpha is the share of labels that sets may miss, so alpha {alpha:g} asks for sets that "
        f"cover {100 * (1 - alpha):.4g}%; for {100 * alpha:.4g}% coverage, give "
        f"--alpha {1 - alpha:.4g}"
    )
    return [Caution(text, "alpha looks like a coverage", "alpha")]


def check_labels(seen: Evidence, settings: MethodSettings, limits: JoinSettings) -> list[Caution]:
    """At the first alpha. Where one fault explains another, only the first is told."""
    alpha = settings.alphas[0]
    if seen.names:
        wrong = _unknown_classes(seen, alpha)
    else:
        wrong = _outside_support(seen, settings.support, alpha) or _placeholder(seen, alpha)
    # A learner's predictions come from the labels, and those of `given` scores are not sent.
    scale = None if seen.names or settings.model or settings.score == "given" else _scale(seen)
    missing = None if wrong and wrong.fatal else one_class(seen, limits)
    missing = missing or selective_labels(seen, limits)
    sets = _empty_sets(seen, alpha)
    if not (sets or wrong or (missing and missing.check == "one_class")):
        sets = _full_sets(seen, settings)
    timing = late_labels(seen, limits) or dependent_delay(seen, limits)
    found = wrong, _misnamed_class(seen, settings, limits), scale, missing, timing, sets
    return [caution for caution in found if caution]


def _too_many(count: int, total: int, alpha: float) -> bool:
    """One or two are a glitch, unless they are most."""
    return count > min(2, total / 2) and count >= _SHARE_OF_ALPHA * alpha * total


def _unknown_classes(seen: Evidence, alpha: float) -> Caution | None:
    counts = np.bincount(seen.labels.astype(int), minlength=len(seen.names)).tolist()
    strange = {n: c for n, c in zip(seen.names, counts, strict=True) if c and n not in seen.classes}
    count, total = sum(strange.values()), len(seen.labels)
    if not (seen.classes and _too_many(count, total, alpha)):
        return None
    if not seen.has_all_classes and 2 * count <= total:
        return None
    text = (
        f"{count:,} of {total:,} labels match no class, so no set can cover them: labels have "
        f"{some(strange)}, the probabilities {some(seen.classes)}; send the same names in both, "
        "or give --no-label VALUE for a value that means no label"
    )
    gist = f"{count:,} labels match no class"
    return Caution(text, gist, "unknown_classes", fatal=2 * count > total)


def _misnamed_class(
    seen: Evidence, settings: MethodSettings, limits: JoinSettings
) -> Caution | None:
    named = [("--class-alpha", name, same_class) for name, _ in settings.class_alphas]
    if limits.default_label is not None:
        named.append(("--default-label", limits.default_label, match_class))
    for flag, name, match in named if seen.classes and seen.has_all_classes else ():
        if match(name, seen.classes) not in seen.classes:
            text = (
                f"{flag} names {some([name])}, which is no class; give one of {some(seen.classes)}"
            )
            return Caution(text, f"{flag} names no class", "misnamed_class")
    return None


def _outside_support(seen: Evidence, support: tuple[float, float], alpha: float) -> Caution | None:
    low, high = support
    outside, total = seen.labels[(seen.labels < low) | (seen.labels > high)], len(seen.labels)
    if not _too_many(len(outside), total, alpha):
        return None
    values, counts = np.unique(outside, return_counts=True)
    ends = ":".join(f"{end:g}" if np.isfinite(end) else "" for end in support)
    text = f"{len(outside):,} of {total:,} labels lie outside --support={ends}, so no set can "
    if counts.max() > max(len(outside) / 2, 1):
        value = f"{values[counts.argmax()]:.15g}"
        text += (
            f"cover them, and {counts.max():,} of them are {value}; if that means no label, give "
            f"--no-label={value}, and otherwise widen --support"
        )
    else:
        text += (
            f"cover them; they run from {values[0]:g} to {values[-1]:g}, so widen --support, or "
            "check the labels' unit"
        )
    gist = f"{len(outside):,} labels lie outside the support"
    return Caution(text, gist, "outside_support", fatal=2 * len(outside) > total)


def _placeholder(seen: Evidence, alpha: float) -> Caution | None:
    """A value such as -9999 that recurs, ten times as far out as 99% of the other labels."""
    suspect = np.isin(seen.labels, _PLACEHOLDERS)
    values, counts = np.unique(seen.labels[suspect], return_counts=True)
    others, total = np.abs(seen.labels[~suspect]), len(seen.labels)
    if len(others) < _FEWEST_LABELS or not len(values):
        return None
    value, count, usual = values[counts.argmax()], int(counts.max()), np.quantile(others, 0.99)
    if abs(value) < 10 * usual or not _too_many(count, total, alpha):
        return None
    text = (
        f"{count:,} of {total:,} labels are {value:.0f}, and nearly all others are within "
        f"{usual:.3g} of 0; if that means no label, give --no-label={value:.0f}"
    )
    return Caution(text, f"{count:,} labels are {value:.0f}", "placeholder")


def _scale(seen: Evidence) -> Caution | None:
    """Nine labels in ten are a multiple of their prediction, or a fraction of it."""
    paired = np.flatnonzero(seen.labelled & ~np.isnan(seen.prediction))[-seen.latest :]
    label, prediction = seen.label[paired], seen.prediction[paired]
    if len(paired) < _FEWEST_LABELS:
        return None
    # A zero has no scale, so it counts against the suspicion.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = np.where((label == 0) | (prediction == 0), 1.0, np.abs(label / prediction))
    factor = 2 if len(paired) >= _LONG_RUN else 8
    if max(np.mean(ratio > factor), np.mean(ratio < 1 / factor)) < 0.9:
        return None
    above, below = int((label > prediction).sum()), int((label < prediction).sum())
    typical = f"{np.median(np.abs(label)):.3g} against {np.median(np.abs(prediction)):.3g}"
    if max(above, below) >= 0.9 * len(paired):
        side = "above" if above > below else "below"
        saw = f"{max(above, below):,} of {len(paired):,} labels lie {side} their prediction"
    elif _rank_correlation(label, prediction) > 0.7:
        saw = f"{len(paired):,} labels follow their predictions, but not in size"
    else:
        # A weak model rightly predicts close to 0 for labels of either sign.
        return None
    text = (
        f"{saw}, typically {typical}, so they seem to be on another scale; send both in one unit, "
        "and undo any logarithm or scaling of the predictions"
    )
    return Caution(text, "labels and predictions seem to be on different scales", "scale")


def _rank_correlation(first: Floats, second: Floats) -> float:
    first, second = ranks(first) - 0.5, ranks(second) - 0.5
    return float(first @ second / (np.sqrt((first @ first) * (second @ second)) or 1.0))


def _most_sets(flags: Floats, latest: int, least_share: float) -> str | None:
    """How many of the sets are flagged, if that is more than this share."""
    known = flags[~np.isnan(flags)][-latest:]
    if len(known) < _FEWEST_SETS or known.mean() <= least_share:
        return None
    return f"{known.sum():,.0f} of {len(known):,} sets"


def _empty_sets(seen: Evidence, alpha: float) -> Caution | None:
    # A share alpha of the sets may be empty by design.
    if not (many := _most_sets(seen.empty, seen.latest, 0.5 + alpha / 2)):
        return None
    cure = "check that the predictions lie inside --support, and are in the labels' unit"
    if seen.names:
        cure = (
            "the labelled predictions were surer than the others, so label a random sample too, "
            "or add never_empty=true to --score"
        )
    return Caution(f"{many} were empty; {cure}", "most of its sets were empty", "empty_sets")


def _full_sets(seen: Evidence, settings: MethodSettings) -> Caution | None:
    if not (many := _most_sets(seen.full, seen.latest, 0.5)):
        return None
    cure = "give a larger --alpha, or a model that tells the classes apart"
    by_class = split_spec(settings.score)[1].get("by_class", "false").lower() != "false"
    if by_class or settings.class_alphas:
        # A class is in every set until its own labels suffice, which takes a rare one long.
        counts = Counter(seen.names[int(code)] for code in seen.labels[-_MOST_COUNTED:])
        alphas = {
            c: alpha_of_class(c, settings.class_alphas, settings.alphas[0]) for c in seen.classes
        }
        if any(counts[name] * alpha < MISSES_TO_CALIBRATE for name, alpha in alphas.items()):
            return None
        cure = f"each key needs about 1 / alpha labels of a class to leave it out; or {cure}"
    elif settings.score.startswith("aps"):
        cure = f"--score lac gives smaller sets; or {cure}"
    text = (
        f"{many} held every class, and so said nothing; check that each probability has the "
        f"right class's name; {cure}"
    )
    return Caution(text, "most of its sets held every class", "full_sets")
