import os

# Test processes run side by side, and idle BLAS threads spin. Tests of threading ask for threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def share_bytecode(tmp_path_factory):
    """Where bytecode may not be written, each fresh interpreter would compile SciPy anew."""
    if os.environ.pop("PYTHONDONTWRITEBYTECODE", ""):
        os.environ["PYTHONPYCACHEPREFIX"] = str(tmp_path_factory.mktemp("bytecode"))


@pytest.fixture
def rng():
    return np.random.default_rng(20251103)


@pytest.fixture
def sketching(monkeypatch):
    """Make the default treat every matrix as large, so that small ones can test that path."""
    monkeypatch.setattr("cyarp._engine.block.MAX_ENTRIES", 0)


def pytest_generate_tests(metafunc):
    """The default has two paths, so a test that is marked for it runs on both."""
    if metafunc.definition.get_closest_marker("both_sizes"):
        metafunc.parametrize("size", ["small", "large"], indirect=True)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A named method has only one path. The fourth type and the second path are left to CI,
    since many tests of the sketching route ask for it with the fixture `sketching`."""
    for item in items[:]:
        params = getattr(getattr(item, "callspec", None), "params", {})
        if params.get("size") == "large" and params.get("method") is not None:
            items.remove(item)
        elif params.get("size") == "large" or params.get("dtype") is np.complex64:
            item.add_marker(pytest.mark.thorough)


@pytest.fixture(autouse=True)
def size(request):
    if getattr(request, "param", None) == "large":
        request.getfixturevalue("sketching")


@pytest.fixture
def sampling(monkeypatch):
    """Make the default choose on a very thin sample, which misses much."""
    monkeypatch.setattr("cyarp._engine.sample.BASE", 0)


@pytest.fixture
def spy(monkeypatch):
    """Record what a function returns, to show which path a call took."""

    def watch(owner, name):
        results, original = [], getattr(owner, name)

        def recording(*args, **kwargs):
            results.append(original(*args, **kwargs))
            return results[-1]

        monkeypatch.setattr(owner, name, recording)
        return results

    return watch
