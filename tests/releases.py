"""Earlier releases, for the tests that run one beside this code."""

import pytest

from benchmarks.release import RELEASES, NoRelease, release_environment

each_release = pytest.mark.parametrize("release", RELEASES)


def environment_of(release):
    try:
        return release_environment(release)
    except NoRelease as error:
        pytest.skip(f"the upgrade from {release} was not tested: {error}")
