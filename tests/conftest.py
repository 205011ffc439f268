import os
import tempfile

import jax
import pytest

import jaxcs


def pytest_configure(config):
    """One run's processes share their compiled kernels, and leave the user's cache alone."""
    if "JAXCS_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory()
        os.environ["JAXCS_CACHE"] = folder.name
        config.add_cleanup(folder.cleanup)


def pytest_addoption(parser):
    parser.addoption("--scale", type=int, default=1, help="draw so many times more cases in the seeded tests")


def pytest_collection_modifyitems(items):
    for item in items:
        if "gpu" in item.keywords and jax.default_backend() != "gpu":
            item.add_marker(pytest.mark.skip(reason="JAX sees no GPU"))


@pytest.fixture
def x64():
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
        yield


@pytest.fixture
def read(tmp_path):
    def reader(name, content, **settings):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return jaxcs.read_network(tmp_path / name, **settings)

    return reader
