import pytest

pytest.register_assert_rewrite("harness")

from harness import network  # noqa: E402
from harness.world import World  # noqa: E402


def pytest_sessionstart():
    network.enter()


@pytest.fixture
def world(tmp_path):
    """A world of the test's own."""
    with World(tmp_path) as world:
        yield world


@pytest.fixture(scope="module")
def shared_world(tmp_path_factory):
    """One world for all the tests of a file."""
    with World(tmp_path_factory.mktemp("world")) as world:
        yield world
