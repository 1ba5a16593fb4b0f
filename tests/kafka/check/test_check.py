import re

import pytest

from devtools.chaos.cluster import until
from devtools.chaos.instance import Instance
from tests.cli.shell import ocp
from tests.kafka.check.plans import faults, features, label, place, send


async def test_sound_topics_and_messages_pass_and_a_running_service_is_not_disturbed(cluster):
    service = Instance(cluster)
    try:
        service.wait_for("partition restored", 3)
        assert [line.split(":")[0] for line in await faults(cluster)] == ["warn", "warn"]
        send(cluster, "features", features)
        send(cluster, "labels", label)
        assert await faults(cluster) == []
        until(lambda: len(cluster.values("outcomes")) == 30, "the outcomes")
        assert await faults(cluster) == []
        (failure,) = await faults(cluster, "--method", "adaptive")
        assert "the stored state has method driftocp, but the settings give adaptive" in failure
        assert len(service.entries("partition restored")) == 3
    finally:
        service.close()


async def test_missing_topics_are_reported_and_not_created(cluster):
    (warning,) = await faults(cluster)
    assert warning.startswith(f"warn: run will create {cluster.app}.features, ")
    (failure,) = await faults(cluster, "--no-create-topics")
    assert failure.startswith(f"fail: missing: {cluster.app}.features, ")
    assert "can't be created" in (await faults(cluster, "--replication-factor=99"))[0]
    assert not [name for name in cluster.admin.list_topics().topics if name.startswith(cluster.app)]


async def test_unfit_topics_fail(cluster):
    cluster.create("features")
    cluster.create("state", cleanup_policy="delete")
    assert "cleanup.policy=delete" in (await faults(cluster))[0]
    cluster.create("labels", 2)
    assert "they need the same count" in (await faults(cluster))[0]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ({"partitioner": "consistent_random"}, r"fail: .* murmur2 .* crc32 .*=murmur2_random"),
        (
            {"partitioner": "fnv1a"},
            "fail: the features and labels of the key .* different partitions",
        ),
        ({"key": lambda n: None}, "fail: .*labels: 30 of 30 have no record key"),
        ({"make": lambda n: label(f"x{n}")}, 'fail: no sampled label has the id of any .* "x'),
        ({"make": lambda n: label(f"{n:03}")}, 'fail: .* id "0[0-9]+", .* leading zeros'),
        ({"make": lambda n: label(f"{n:02}")}, "warn: only 20 of the 30 .* in leading zeros"),
        ({"key": lambda n: f"K{n % 9}"}, 'fail: .* key "k.", .* key "K.", .* differ in case'),
        ({"make": lambda n: label(n if n < 9 else n + 99)}, "warn: only 9 of the 30 sampled"),
        (
            {"make": lambda n: {"id": n, "y": {"v": 1}}},
            r"fail: .*missing_field.*--field.* id, y\.v",
        ),
        (
            {"make": lambda n: label(n) if n else []},
            "warn: .*1 of 30 would be rejected as wrong_type",
        ),
        (
            {"make": lambda n: label(0), "key": lambda n: "k0"},
            "warn: .*29 of 30 repeat a key and id",
        ),
        ({"make": lambda n: label(n) | {"time": 20240501}}, "warn: .*a time such as 1970-08"),
    ],
)
async def test_messages_that_would_not_work_are_explained(cluster, labels, expected):
    cluster.create("features")
    cluster.create("labels")
    send(cluster, "features", features)
    send(cluster, "labels", **({"make": label} | labels))
    assert re.match(expected, (await faults(cluster))[0])


def test_the_command_says_what_to_mend_and_passes_once_it_is(cluster):
    cluster.create("features")
    send(cluster, "features", lambda n: {"id": n, "[red]\x1b[2J": 0, "output": {"value": 1}})
    before = ocp("check", *place(cluster), "--workers=2")
    assert before.returncode == 1 and rb"id, [red]\x1b[2J, output.value" in before.stdout
    after = ocp("check", *place(cluster), "--field", "prediction=output.value")
    assert after.returncode == 0 and after.stdout.endswith(b"Ready to run, with warnings.\n")
    assert re.search(rb'reads as: features {"key":"k.","id":\d+,.*"prediction":1', after.stdout)


async def test_a_mapping_that_takes_one_element_of_a_batch_is_warned_of(cluster):
    cluster.create("features")
    cluster.create("labels")
    send(cluster, "features", lambda n: {"id": n, "out": [1, 2, 3, 4]})
    warning, _ = await faults(cluster, "--field", "prediction=out.0")
    assert "one element of a list of 4" in warning and "out.*" in warning


async def test_a_filter_that_nothing_passes_fails_with_the_paths(cluster):
    cluster.create("features")
    send(cluster, "features", lambda n: features(n) | {"kind": "response"})
    found = await faults(cluster, "--features-where", "type=response")
    assert re.match("fail: .*is --features-where right.* kind", found[-1])


async def test_labels_that_match_no_class_fail(cluster):
    cluster.create("features")
    cluster.create("labels")
    send(cluster, "features", lambda n: {"id": n, "probabilities": {"cat": 0.7, "dog": 0.3}})
    send(cluster, "labels", lambda n: {"id": n, "label": "CAT"}, count=10)
    assert await faults(cluster, "--score", "lac") == []
    send(cluster, "labels", lambda n: {"id": n, "label": n % 2}, first=10, count=20)
    (failure,) = await faults(cluster, "--score", "lac")
    assert failure.startswith("fail: 20 of 30 labels match no class") and '"cat", "dog"' in failure


async def test_young_keys_are_warned_of_for_driftocp_alone(cluster):
    for role, make in (("features", features), ("labels", label)):
        cluster.create(role)
        send(cluster, role, lambda n, make=make: make(n // 50), lambda n: f"k{n % 50}", count=1000)
    (warning,) = await faults(cluster)
    assert re.match("warn: a key has about 20 labels.* 80% where 90%.*--method contextual", warning)
    assert await faults(cluster, "--method", "rolling") == []
