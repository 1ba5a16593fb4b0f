import sys
import textwrap

import pytest

from ocp_stream.conformal.specs import split_spec
from ocp_stream.errors import InputError, OcpError
from ocp_stream.models.registry import model_factory

LEARNERS = """
    import numpy as np

    class Mean:
        def __init__(self, start=0.0):
            self.value = start
        def predict(self, x):
            return self.value
        def learn(self, x, y):
            self.value = (self.value + y) / 2
        def state(self):
            return self.value
        def load(self, state):
            self.value = state

    class Forgetful(Mean):
        load = None

    class Arrays(Mean):
        def state(self):
            return np.zeros(2)
"""


@pytest.fixture(autouse=True)
def _learners_in_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "my_learners.py").write_text(textwrap.dedent(LEARNERS))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("my_learners", None)


def factory(spec):
    return model_factory(*split_spec(spec))


def test_a_users_learner_gets_its_options_and_each_key_its_own():
    make = factory("my_learners:Mean:start=4")
    first, second = make(), make()
    first.learn([0.0], 8.0)
    assert (first.predict([0.0]), second.predict([0.0])) == (6.0, 4.0)
    second.load(first.state())
    assert second.predict([0.0]) == 6.0


def test_a_users_learner_that_diverges_is_named():
    with pytest.raises(OcpError, match="my_learners:Mean predicted inf"):
        factory("my_learners:Mean:start=inf")().predict([0.0])


@pytest.mark.parametrize(
    ("spec", "complaint"),
    [
        ("rigde", 'did you mean "ridge"'),
        ("ridge:penality=2", 'did you mean "penalty"'),
        ("ridge:penalty=-1", "penalty must be above 0"),
        ("sgd:step=inf", "step must be above 0"),
        ("sgd:step=0.1,gamma=3", "either step or gamma"),
        ("sgd:smoothness=3", "the schedule that gamma chooses"),
        ("lsa:c=0", "c must be above 0"),
        ("huber:window=0", "window must be from 1"),
        ("no_such_package:Learner", "No module named 'no_such_package'"),
        ("my_learners:Median", "no attribute 'Median'"),
        ("my_learners:Mean:begin=1", 'no option "begin"'),
        ("my_learners:Forgetful", "lacks the method load"),
        ("my_learners:Arrays", r"use \.tolist\(\)"),
    ],
)
def test_a_model_that_cannot_work_is_refused_at_once(spec, complaint):
    with pytest.raises(InputError, match=complaint):
        factory(spec)
