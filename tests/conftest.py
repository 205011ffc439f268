import jax
import pytest


def pytest_collection_modifyitems(items):
    for item in items:
        if "gpu" in item.keywords and jax.default_backend() != "gpu":
            item.add_marker(pytest.mark.skip(reason="JAX sees no GPU"))


@pytest.fixture
def x64():
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
        yield
