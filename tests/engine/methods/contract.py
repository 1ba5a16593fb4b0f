"""What every method is run on: the cases, and seeded messages for them."""

import numpy as np

from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.methods.registry import METHODS, SCORES
from ocp_stream.engine.settings import MethodSettings

CALIBRATORS = [name for name in METHODS if name != "driftocp-full"]
MODELS = ["sgd", "lsa", "ridge", "huber"]


def case(method, model=None, score="absolute", alphas=(0.1,)):
    return MethodSettings(method, model, score, alphas)


def name_of(settings):
    return "-".join(filter(None, [settings.method, settings.model, settings.score]))


EACH_METHOD = [case(name) for name in CALIBRATORS] + [case("driftocp-full", "ridge")]
EACH_MODEL = [case(method, model) for method in ("driftocp", "driftocp-full") for model in MODELS]
EACH_SCORE = [
    case(name, score=score)
    for name in CALIBRATORS
    for score, kind in SCORES.items()
    if name != "contextual" or kind.label != "score"
]


def messages(settings, errors, delay=0, keys=1):
    """Rows whose label is the prediction plus its error, each labelled `delay` rows later."""
    rng, rows = np.random.default_rng(0), []
    for n, error in enumerate(map(float, errors)):
        key, x = f"k{n % keys}", tuple(rng.integers(-3, 4, size=2).astype(float).tolist())
        row = Features(key, n, float(n), x[0], x if settings.model else None)
        label = x[0] + error
        if settings.score == "normalized":
            row.scale = 2.0 + x[1] / 2
        elif settings.score == "quantile":
            row.lower, row.upper = x[0] - 2, x[0] + 2 + x[1]
        elif settings.score == "given":
            label = error
        elif settings.score in ("lac", "aps"):
            chances = rng.dirichlet(np.ones(6))
            row.probabilities = dict(zip("abcdef", chances.tolist(), strict=True))
            label = str(rng.choice(list("abcdef"), p=chances))
        rows.append((row, Label(key, n, float(n + delay), label)))
    for n in range(len(rows) + delay):
        if n < len(rows):
            yield rows[n][0]
        if n >= delay:
            yield rows[n - delay][1]
