import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """The test workers share the cores. Tests of threading ask for their own count."""
    import pyscf.lib  # noqa: F401  # loads OpenMP, so that it can be limited

    with threadpool_limits(1):
        yield
