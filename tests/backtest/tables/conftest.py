import pytest

from tests.backtest.tables.samples import Reader


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
