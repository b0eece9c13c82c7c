from importlib.util import find_spec

import pytest

from tests.ground.convex import kit

collect_ignore_glob = [] if find_spec("cvxpygen") else ["test_*.py"]


@pytest.fixture(scope="session")
def shared_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("solver caché")


@pytest.fixture(autouse=True)
def cache(shared_cache, monkeypatch):
    """The folder of built solvers, which all these tests share to save compiling."""
    monkeypatch.setenv("SIGMASTEER_CACHE", str(shared_cache))
    return shared_cache / "solvers"


@pytest.fixture(scope="session")
def planted():
    return kit.planted
