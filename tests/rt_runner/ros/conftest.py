import pytest
from ros_lab import Lab, obstacle


@pytest.fixture
def lab(tmp_path):
    if reason := obstacle():
        pytest.skip(reason)
    with Lab(tmp_path) as made:
        yield made
