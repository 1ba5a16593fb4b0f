"""The sets that callers get from `serve` cover as well as the service's own, through crashes."""

import json
import random
import time
from contextlib import ExitStack

import pytest

from ocp_stream import Follower
from tests.monitoring.scrape import until
from tests.serving.serving import serving

WAVES, WAVE, KEYS = 400, 40, 10
TRIPLED, FOLLOWER_KILLED, SERVICE_KILLED, RESTARTED = 100, 105, 160, 200


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_served_coverage_is_the_service_s_own_after_errors_triple_and_both_are_killed(ocp_app):
    app, errors = ocp_app("--method=adaptive", "--partitions=3"), random.Random(0)
    place = "--app", app.name, "--bootstrap-servers", app.bootstrap_servers
    app.send({"key": "first", "id": 0, "prediction": 0})
    app.wait()
    waiting, stale_hits = [], []
    with ExitStack() as servers:
        server, client = servers.enter_context(serving(*place))
        for wave in range(WAVES):
            if wave == FOLLOWER_KILLED:
                server.process.kill()
                server, client = servers.enter_context(serving(*place))
            elif wave == SERVICE_KILLED:
                app.kill()
            elif wave == RESTARTED:
                app.start()
            ids = range(wave * WAVE, (wave + 1) * WAVE)
            asked = [{"key": f"k{id % KEYS}", "id": id, "prediction": 0.0} for id in ids]
            status, answers = client.sets(asked)
            assert status == 200, answers
            if wave == TRIPLED:
                stale = {answer["key"]: answer["sets"][0] for answer in answers}
            features = [a | {"served": b["sets"]} for a, b in zip(asked, answers, strict=True)]
            app.send(features + waiting)
            spread = 1 if wave < TRIPLED else 3
            waiting = [
                {"key": a["key"], "id": a["id"], "label": errors.gauss(0, spread)} for a in asked
            ]
            for each in waiting if wave >= TRIPLED else ():
                old = stale[each["key"]]
                stale_hits.append(old["lower"] <= each["label"] <= old["upper"])
            time.sleep(0.08)
        app.send(waiting)
        app.wait()
        with Follower(app.name, app.bootstrap_servers) as new:
            last = new.peek(prediction=0.0, key="k0")
        until(lambda: client.sets(asked[0])[1]["sets"][0]["upper"] == last.sets[0].upper)

    outcomes = app.events("outcomes")
    assert len(outcomes) == WAVES * WAVE
    own, served = (
        sum(outcome[field][0]["covered"] for outcome in outcomes) / len(outcomes)
        for field in ("results", "served")
    )
    never_updated = sum(stale_hits) / len(stale_hits)
    print(json.dumps([{"own": own, "served": served, "never updated": never_updated}]))
    assert abs(served - own) < 0.01 and abs(own - 0.9) < 0.01
    assert never_updated < 0.6
