"""`inspect --since` and `explain` on an app with millions of events.

    python -m benchmarks.kafka.on_call [REQUESTS]

The service answers only the first requests. The records of the others are written straight to its
four topics, which is many times faster.
"""

import random
import resource
import subprocess
import sys
import time
from datetime import UTC, datetime

from benchmarks.kafka.rig import fresh_name
from devtools.broker import Broker
from devtools.chaos.cluster import Cluster, until
from devtools.chaos.instance import Instance

KEYS, PARTITIONS, START, STEP = 200, 4, 1_767_225_600, 60

_PREDICTION = (
    '{"type":"prediction","key":"%s","id":"%s","time":"%s","method":"driftocp","prediction":0.0,'
    '"labels_seen":%d,"sets":[{"alpha":0.1,"kind":"interval","lower":-1.645,"upper":1.645,'
    '"stage":1,"round":5,"calibration_size":81}]}'
)
_OUTCOME = (
    '{"type":"outcome","key":"%s","id":"%s","time":"%s","method":"driftocp","label":%r,'
    '"results":[{"alpha":0.1,"covered":%s}]}'
)


def fill(cluster: Cluster, steps: int) -> None:
    """Thirty keys break an hour before the end."""
    cluster.create_missing()
    producer, chance = (
        cluster.producer(linger_ms=50, queue_buffering_max_messages=0),
        random.Random(0),
    )
    producer.produce(cluster.topic("features"), '{"id": 0, "prediction": 0}', "first")
    producer.flush()
    service = Instance(cluster, "--session-timeout", "30s")
    until(lambda: sum(cluster.committed().values()), "a commit")
    service.close()
    features, labels, predictions, outcomes = map(
        cluster.topic, ("features", "labels", "predictions", "outcomes")
    )
    for step in range(steps):
        now = START + STEP * step
        moment = datetime.fromtimestamp(now, UTC).isoformat()
        for number in range(KEYS):
            key, id = f"store-{number}", f"r{step}-{number}"
            label = chance.gauss(3 * (number < 30 and step >= steps - 60), 1)
            covered = "true" if abs(label) <= 1.645 else "false"
            producer.produce(features, f'{{"id":"{id}","time":{now},"prediction":0}}', key)
            producer.produce(labels, f'{{"id":"{id}","time":{now},"label":{label}}}', key)
            producer.produce(predictions, _PREDICTION % (key, id, moment, step), key)
            producer.produce(outcomes, _OUTCOME % (key, id, moment, label, covered), key)
        producer.poll(0)
    producer.flush()


def measure_on(bootstrap: str, requests: int) -> None:
    cluster, steps = Cluster(bootstrap, fresh_name("on-call"), PARTITIONS), requests // KEYS
    fill(cluster, steps)
    print(f"{2 * steps * KEYS:,} events, and as many input messages")
    for call in [
        "inspect --since 3h",
        f"inspect --since {steps}m",
        f"explain store-7 r{steps - 1}-7",
        "explain store-7 r0-7",
        "explain store-7 no-such-id",
    ]:
        command = [sys.executable, "-m", "ocp_stream", *call.split()]
        before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
        where = ["--bootstrap-servers", bootstrap, "--app", cluster.app]
        done = subprocess.run([*command, *where], capture_output=True, text=True)
        after, seconds = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic() - began
        cpu = sum(after[:2]) - sum(before[:2])
        said = (done.stdout or done.stderr).splitlines()[int(call.startswith("inspect"))]
        print(f"{call}: {seconds:.1f} s, {cpu:.1f} s of CPU; {said}")


if __name__ == "__main__":
    with Broker() as broker:
        measure_on(broker.bootstrap, int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
