import gc
import os
import time
from pathlib import Path

import jax
import pytest
import strict
from hypothesis import settings

import hpvjax

# The tests' time is mostly compilation, so all of it gets the options of `runtime.compiled`.
if jax.__version_info__ < (0, 11):
    os.environ["XLA_FLAGS"] = (
        "--xla_backend_optimization_level=1 --xla_cpu_use_fusion_emitters=false"
    )
jax.config.update("jax_enable_x64", True)
# Workers, and the commands that tests start, share what they compile.
CACHE = Path(__file__).parent.parent / ".pytest_cache" / "jax"
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.05"
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
jax.config.update(
    "jax_compilation_cache_dir", os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(CACHE))
)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--strict-shapes",
        action="store_true",
        help="check the annotations of the modules in tests/support/strict.py at every call, and "
        "refuse implicit rank promotion",
    )


def pytest_configure(config):
    if config.getoption("--strict-shapes"):
        strict.start_checking()


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    # Imported here, because `--strict-shapes` only reaches modules that are imported after it.
    from studies import small_study

    return hpvjax.read_study(small_study(tmp_path_factory.mktemp("small")))


@pytest.fixture(scope="session")
def model(small):
    return hpvjax.build_model(small)


MEMORY_MAPS = Path("/proc/self/maps")
MOST_MAPS = 25_000
"""Each compiled program takes memory maps, and Linux ends a process that has over 65,530."""


@pytest.fixture(autouse=True)
def _release_compiled_programs():
    started = time.monotonic()
    yield
    may_have_compiled = time.monotonic() - started > 2
    if may_have_compiled and MEMORY_MAPS.exists():
        maps = MEMORY_MAPS.read_text().count("\n")
        if maps > MOST_MAPS:
            jax.clear_caches()
            gc.collect()
