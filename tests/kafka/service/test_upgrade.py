"""An earlier release and this code, side by side in one app."""

import pytest

from tests.releases import each_release, environment_of


@pytest.fixture
def start_release(release, start, monkeypatch):
    environment = environment_of(release)

    def start_one(*flags):
        with monkeypatch.context() as patch:
            for name, value in environment.items():
                patch.setenv(name, value)
            return start(*flags)

    return start_one


@pytest.mark.slow
@each_release
@pytest.mark.parametrize("partitions", [4])
def test_a_rolling_restart_and_its_roll_back_change_no_set(traffic, start, start_release):
    # This code has the flag, so it is indeed the release that runs.
    assert "No such option" in start_release("--label-window", "1h").error()

    def join(starter):
        instance = starter()
        instance.wait_for("partition restored")
        traffic.wait_until_served()
        return instance

    with traffic.flowing(size=100):
        running = [join(start_release), join(start_release)]
        for number, starter in enumerate([start, start, start_release, start_release]):
            leaving = running.pop(0)
            if number % 2:
                leaving.kill()
            else:
                assert leaving.stop() == 0
            running.append(join(starter))
    assert all(traffic.audit().values())
    assert all(instance.running for instance in running)
