import os
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def cache_folder(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("cache")
    monkeypatch.setenv("MVDEFORM_CACHE", str(folder))
    monkeypatch.delenv("MVDEFORM_BACKEND", raising=False)
    return folder


@pytest.fixture
def corpus():
    if not os.environ.get("MVDEFORM_CORPUS"):
        pytest.skip("MVDEFORM_CORPUS does not name the folder of real models")
    return Path(os.environ["MVDEFORM_CORPUS"]).resolve()


def pytest_addoption(parser):
    parser.addoption("--numpy-only", action="store_true", help="NumPy is all that is installed")


def pytest_generate_tests(metafunc):
    if "backend" in metafunc.fixturenames:
        alone = metafunc.config.getoption("--numpy-only")
        metafunc.parametrize("backend", ["numpy"] if alone else ["numpy", "numba"], indirect=True)


@pytest.fixture
def backend(request, monkeypatch, cache_folder):
    monkeypatch.setenv("MVDEFORM_BACKEND", request.param)
    return request.param


def pytest_sessionfinish(session):
    """CI has every dependency, so a skipped test there is a fault."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if (
        os.environ.get("CI")
        and os.environ.get("MVDEFORM_CORPUS")
        and reporter
        and reporter.stats.get("skipped")
    ):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
