import pytest
from helpers import profile_frame, saved


@pytest.fixture
def table(tmp_path):
    return saved(profile_frame(), tmp_path / "days.parquet")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
