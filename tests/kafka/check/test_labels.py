import re

import orjson
import pytest

from tests.cli.shell import ocp
from tests.engine.advice.faults import FAULTS, HEALTHY, flags, messages
from tests.kafka.check.plans import faults, place

CASES = FAULTS | HEALTHY
FAILING = ["renewals"]
WARNED = ["reviewed", "slow class", "placeholder outside", "cents"]
QUIET = ["a random third of classes", "the end of a trend waits", "large predictions wait longer"]


def write(cluster, table):
    cluster.create("features")
    cluster.create("labels")
    producer = cluster.producer()
    for message in messages(table):
        topic = cluster.topic("labels" if "label" in message else "features")
        producer.produce(topic, orjson.dumps(message), f"k{message['id'] % 7}")
    producer.flush()


@pytest.mark.parametrize("name", FAILING + WARNED + QUIET)
async def test_the_sampled_labels_are_checked(cluster, name):
    table, settings, says = CASES[name]
    write(cluster, table)
    found = await faults(cluster, "--method", "rolling", *flags(settings))
    assert len(found) == bool(says), found
    if says:
        assert re.match(f"{'fail' if name in FAILING else 'warn'}: .*{says}", found[0]), found


def test_check_is_not_ready_for_labels_outside_the_support_and_doubts_a_large_alpha(cluster):
    write(cluster, HEALTHY["numbers"].table.head(50))
    result = ocp("check", *place(cluster), "--support", "0:1", "--alpha", "0.9")
    said = result.stdout.decode()
    assert result.returncode == 1 and "Ready" not in said
    assert "50 of 50 labels lie outside" in said and "give --alpha 0.1" in said
