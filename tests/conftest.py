import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("MPCSIM_EXAMPLES", 25)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.pop("RAY_ADDRESS", None)  # the tests use no cluster but their own
pytest.register_assert_rewrite("helpers")
# Actors and subprocesses import the tests' modules, as they would a user's.
FOLDERS = sorted({str(path.parent) for path in Path(__file__).parent.rglob("test_*.py")})
os.environ["PYTHONPATH"] = os.pathsep.join([*FOLDERS, *filter(None, [os.environ.get("PYTHONPATH")])])


@pytest.fixture(scope="session")
def ray_running():
    """One guarded Ray for the whole session. Clusters made while it runs use it and leave it running."""
    from mpcsim.backends.ray_start import private_ray

    with private_ray():
        yield


@pytest.fixture(params=["inline", pytest.param("ray", marks=pytest.mark.ray)])
def backend(request):
    if request.param == "ray":
        request.getfixturevalue("ray_running")
    return request.param


@pytest.fixture
def data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real instances are not beside the checkout")
    return folder


@pytest.fixture(autouse=True)
def _inline_unless_on_ray(request, monkeypatch):
    """A small input uses Ray if that is running, so an earlier test's Ray would make later tests slow."""
    if "ray" not in request.keywords and "ray_running" not in request.fixturenames:
        monkeypatch.setattr("mpcalloc.backends.has_joined_ray", lambda: False)
