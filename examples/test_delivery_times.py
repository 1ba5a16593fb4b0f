"""A user's whole test. It needs `pip install 'ocp-stream[testing]'`, and Docker or a broker."""

import random


def test_delivery_times_are_covered_as_promised(ocp_app):
    app = ocp_app("--method", "adaptive", "--alpha", "0.1")
    minutes = random.Random(0)
    for wave in range(30):
        ids = [f"{wave}-{order}" for order in range(20)]
        app.send({"key": "berlin", "id": id, "prediction": 30} for id in ids)
        app.send({"key": "berlin", "id": id, "label": minutes.gauss(30, 5)} for id in ids)
    app.wait()

    assert app.events("rejected") == []
    covered = [outcome["results"][0]["covered"] for outcome in app.events("outcomes")]
    assert len(covered) == 600
    assert 0.85 < sum(covered) / 600 < 0.95
    interval = app.events("predictions")[-1]["sets"][0]
    assert 15 < interval["lower"] < interval["upper"] < 45
