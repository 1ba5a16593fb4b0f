"""A learner of your own: a nearest-neighbour average over the last labels.

    ocp-stream backtest FILE --label y --features a,b --method driftocp-full \\
        --model examples.custom_learner:Neighbours:k=5 --pool 2

Run `python -m examples.custom_learner` to see it follow a curve that no line fits.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ocp_stream import Stream


class Neighbours:
    """Predicts the mean label of the `k` nearest among the last `window` examples."""

    def __init__(self, k: int = 10, window: int = 200) -> None:
        self.k = k
        self.window = window
        self.examples: list[list[float]] = []

    def predict(self, x: Sequence[float]) -> float:
        return float(self.predict_many(np.array([x]))[0])

    def predict_many(self, features: NDArray[np.float64]) -> NDArray[np.float64]:
        """Optional, but much faster: each refit predicts all the calibration points."""
        if not self.examples:
            return np.zeros(len(features))
        examples = np.array(self.examples)
        distances = ((features[:, None, :] - examples[:, :-1]) ** 2).sum(axis=2)
        k = min(self.k, len(examples))
        nearest = distances.argpartition(k - 1, axis=1)[:, :k]
        return examples[nearest, -1].mean(axis=1)

    def learn(self, x: Sequence[float], y: float) -> None:
        self.examples.append([*x, y])
        del self.examples[: -self.window]

    def state(self) -> list[list[float]]:
        return self.examples

    def load(self, state: list[list[float]]) -> None:
        self.examples = state


def main(rows: int = 300) -> None:
    random = np.random.default_rng(0)
    features = random.uniform(-3, 3, rows)
    labels = np.cos(2 * features) + random.normal(0, 0.1, rows)
    for model in ("ridge", "examples.custom_learner:Neighbours:k=5"):
        stream, covered = Stream("driftocp-full", model=model), 0
        for id, (x, y) in enumerate(zip(features, labels, strict=True)):
            issued = stream.predict(id, features=[x]).sets[0]
            stream.label(id, y)
            covered += issued.covers(y)
        print(f"{model}: coverage {covered / rows:.2f}, last width {issued.width:.2f}")


if __name__ == "__main__":
    main()
