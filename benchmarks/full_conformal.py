"""Full conformal ridge sets against online-cp's on one core, and the gain from a second worker.

    python -m benchmarks full_conformal

Both sides get the same 10 features, penalty, level and number of calibration points. Ours runs
through the engine, events included, for one whole round from a cold start, so that the fit is
paid for. online-cp has no batch call; the case of one set a call shows ours without batches too.
"""

from functools import partial

import numpy as np
from online_cp import ConformalRidgeRegressor

from benchmarks.harness import Row, interleave, rate, ratio
from ocp_stream.conformal.full.arithmetic import one_thread
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.pool import Pool

ALPHA = 0.1
BATCH = 1000
PEER_SETS = 100
"""Few, since the peer's calibration set grows with each label."""


class Scene:
    """One key at the start of the round that has `size` calibration points."""

    def __init__(self, size: int, model: str = "ridge", width: int = 10) -> None:
        self.size, self.start, self.length = size, (3 * size - 3) // 2, min(3 * size, 6561)
        random = np.random.default_rng(0)
        self.x = random.normal(size=(self.start + self.length, width))
        self.y = self.x @ random.normal(size=width) + random.normal(size=len(self.x))
        # The detector runs, but no false alarm may change the size that is measured.
        self.settings = MethodSettings("driftocp-full:sigma=8", model, alphas=(ALPHA,))
        engine = Engine(self.settings)
        engine.process(self.messages(range(self.start), labelled=True))
        assert next(engine.status()).levels[0].calibration_size == size
        self.warm = engine.export()

    def messages(self, rows: range, labelled: bool) -> list[Features | Label]:
        messages: list[Features | Label] = []
        for row in rows:
            messages.append(Features("k", row, features=tuple(self.x[row].tolist())))
            if labelled:
                messages.append(Label("k", row, None, float(self.y[row])))
        return messages

    def ours(self, pool: Pool, sets: int, labelled: bool = False, batch: int = BATCH) -> float:
        engine = Engine(self.settings, warm=self.warm)
        messages = self.messages(range(self.start, self.start + sets), labelled)

        def work() -> None:
            for first in range(0, len(messages), batch):
                pool.run(engine.work(messages[first : first + batch]))

        return rate(sets, work)

    def peer(self, labelled: bool) -> float:
        # Warnings would cost it a condition number for each label.
        peer = ConformalRidgeRegressor(a=1.0, warnings=False, epsilon=ALPHA)
        known = slice(self.start - self.size, self.start)
        peer.learn_initial_training_set(self.x[known], self.y[known])

        def work() -> None:
            for row in range(self.start, self.start + PEER_SETS):
                _, reusable = peer.predict(self.x[row], return_update=True)
                if labelled:
                    peer.learn_one(self.x[row], self.y[row], reusable)

        return rate(PEER_SETS, work)


def against_peer(size: int) -> list[Row]:
    scene, inline = Scene(size), Pool(0)
    with one_thread():
        rates = interleave(
            {
                "sets": partial(scene.ours, inline, scene.length),
                "peer": partial(scene.peer, False),
                "single": partial(scene.ours, inline, 500, batch=1),
                "learning": partial(scene.ours, inline, scene.length, labelled=True),
                "peer learning": partial(scene.peer, True),
            }
        )
    case = f"Full conformal ridge against online-cp, {size:,} points"
    return [
        ratio(f"{case}: sets", rates["sets"], rates["peer"], "30x"),
        ratio(f"{case}: sets and labels", rates["learning"], rates["peer learning"]),
        ratio(f"{case}: one set a call", rates["single"], rates["peer"]),
    ]


def second_worker(model: str, width: int, sets: int) -> Row:
    scene = Scene(729, model, width)
    with Pool(1) as one, Pool(2) as two:
        cases = {"one": partial(scene.ours, one, sets), "two": partial(scene.ours, two, sets)}
        # Once unmeasured, to start the workers.
        interleave(cases, rounds=1)
        rates = interleave(cases)
    case = f"Two workers against one: one key, {model}, {width} features, 729 points"
    return ratio(case, rates["two"], rates["one"])


def many_keys(keys: int = 1000, width: int = 10) -> Row:
    """With about one message of a key in each batch, nothing is shared."""
    random, engine = np.random.default_rng(0), Engine(MethodSettings("driftocp-full"))

    def messages(rows: range) -> list[Features | Label]:
        made: list[Features | Label] = []
        for row, x in zip(rows, random.normal(size=(len(rows), width)).tolist(), strict=True):
            key = str(row % keys)
            made += Features(key, row, features=tuple(x)), Label(key, row, None, x[0] + x[1] ** 2)
        return made

    def work(batch: list[Features | Label]) -> None:
        for first in range(0, len(batch), BATCH):
            engine.process(batch[first : first + BATCH])

    engine.process(messages(range(130 * keys)))
    batch = messages(range(130 * keys, 140 * keys))
    speed = rate(len(batch), partial(work, batch))
    return Row(f"Full conformal ridge on {keys:,} keys, 81 points", f"{speed:,.0f} messages/s")


def measure() -> list[Row]:
    return [
        *against_peer(729),
        *against_peer(6561),
        many_keys(),
        second_worker("ridge", 10, 2187),
        second_worker("ridge", 100, 2187),
        second_worker("huber", 10, 200),
    ]
