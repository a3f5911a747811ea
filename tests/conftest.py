import gc
import os
from pathlib import Path

import pytest
from environment import set_variables
from helpers import LOCAL_ADMB, run_command, write_stock
from hypothesis import HealthCheck, settings

import sealjax
from sealjax.engine.backend.runtime import jax

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")

# Tracing makes millions of objects, and Python would search them for cycles after every 700.
gc.set_threshold(50_000)

REFERENCE = os.environ.get("SEALJAX_REFERENCE")


def pytest_addoption(parser):
    parser.addoption(
        "--optimised", action="store_true", help="compile and run kernels as users get them"
    )


def pytest_configure(config):
    set_variables(config.getoption("optimised"))


@pytest.fixture(scope="session")
def shared():
    """The working group's files and their reference answers, which are not ours to ship."""
    if not REFERENCE:
        pytest.skip("needs the working group's files: set SEALJAX_REFERENCE to their folder")
    assert (Path(REFERENCE) / "wgharp").is_dir(), f"SEALJAX_REFERENCE={REFERENCE} has no wgharp/"
    return Path(REFERENCE).resolve()


@pytest.fixture(scope="session")
def hooded(shared):
    return sealjax.fit(shared / "wgharp/rspamm/hooded")


@pytest.fixture(scope="session")
def nwa():
    return sealjax.fit("nwa-hooded")


@pytest.fixture(scope="session")
def nwa_wgharp():
    return sealjax.fit("nwa-hooded", model="wgharp")


@pytest.fixture
def tmp_path(tmp_path_factory):
    """pytest's own is named for the test, so words sought in a message could match in its path."""
    return tmp_path_factory.mktemp("t")


@pytest.fixture
def stock_folder(tmp_path):
    """A made-up native stock, with any of its files replaced, or removed by None."""
    return lambda **files: write_stock(tmp_path / "stock", **files)


@pytest.fixture(scope="session")
def made_up(tmp_path_factory):
    return sealjax.fit(write_stock(tmp_path_factory.mktemp("made-up")))


@pytest.fixture
def admb_folder(tmp_path):
    """A copy of a made-up ADMB folder, to edit."""
    for file in (LOCAL_ADMB / "simulated-fixed-m0").iterdir():
        (tmp_path / file.name).write_bytes(file.read_bytes())
    return tmp_path


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return lambda *words: run_command(capsys, *words)


@pytest.fixture
def compilations(monkeypatch, tmp_path):
    """A list that grows whenever JAX traces or compiles. No code on disk can hide that."""
    monkeypatch.setenv("SEALJAX_CACHE", str(tmp_path))
    events = []

    def listener(event, *_, **__):
        if "compile" in event:
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listener)
    yield events
    jax.monitoring.unregister_event_duration_listener(listener)
