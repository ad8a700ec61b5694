import gc
import os
import tempfile

import jax
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import maximin_jax as mx
from experiments.benchmarks import h100
from maximin_jax.runtime import chains

pytest.register_assert_rewrite("tests.asking")
matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Tracing makes many small objects, and each full collection walks all that JAX has cached.
gc.set_threshold(200_000)
WORTH_CACHING = 0.2  # seconds of compilation
# On a GPU the workers share its memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def pytest_configure(config):
    """Workers, subprocesses and notebooks share compiled code, in a cache that starts empty."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
        # The package remembers there what it has written. Matplotlib keeps its list of fonts.
        os.environ.setdefault("MPLCONFIGDIR", matplotlib.get_cachedir())
        os.environ["XDG_CACHE_HOME"] = os.path.join(folder.name, "user")
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = str(WORTH_CACHING)
        # The workers fill the cores already, so more threads would only wait on each other.
        os.environ.setdefault("OMP_NUM_THREADS", "1")
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("XLA_FLAGS", "--xla_cpu_parallel_codegen_split_count=1")
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", WORTH_CACHING)
    # An entry that another process is still writing is compiled again.
    ignored = "ignore:Error (reading|writing) persistent compilation cache"
    config.addinivalue_line("filterwarnings", ignored)


@pytest.fixture(autouse=True)
def spare_the_collector(request):
    """The tests that collect garbage on purpose need not walk what earlier ones have left."""
    if "indicator" in request.node.name or "indicator" in request.path.name:
        gc.freeze()
    yield
    gc.unfreeze()


def pytest_collection_modifyitems(items):
    """Some indicators make JAX forget what it has compiled, so their tests come last."""
    items.sort(key=lambda item: item.path.name.startswith("test_indicator"))


@pytest.fixture(scope="session")
def triangle():
    return mx.Domain({"x1": (0, 1), "x2": (0, 1)}, constraints=["x1 > x2"])


@pytest.fixture(scope="session")
def square():
    return mx.Domain([(0, 1)] * 2)


@pytest.fixture(scope="session")
def sphere():
    return mx.Domain([(-1, 1)] * 3, "x1**2 + x2**2 + x3**2 == 1", scale="raw")


@pytest.fixture
def program_of(monkeypatch):
    """Make a public call, and stop it at the first program that maps the named function.

    It gives that program's task, its shared arguments and its first batch of chains.
    """

    class Found(Exception):
        pass

    def find(name, call, *arguments, **options):
        run = chains.Layout.map

        def intercept(layout, task, shared, batches):
            if task.function.__name__ == name:
                raise Found(task, shared[0], batches[0])
            return run(layout, task, shared, batches)

        with monkeypatch.context() as patch, pytest.raises(Found) as caught:
            patch.setattr(chains.Layout, "map", intercept)
            call(*arguments, **options)
        return caught.value.args

    return find


@pytest.fixture
def for_cuda(program_of):
    """The text of such a program, lowered for CUDA."""

    def lower(name, call, *arguments, **options):
        task, shared, batch = program_of(name, call, *arguments, **options)
        is_wide = any(leaf.dtype == "float64" for leaf in jax.tree.leaves((shared, batch)))
        with jax.enable_x64(is_wide):
            traced = jax.jit(task.on_batch).trace(shared, batch)
            return traced.lower(lowering_platforms=("cuda",)).as_text()

    return lower


@pytest.fixture
def gpu_path():
    """The package builds and traces what it would on a GPU, and the CPU runs that."""
    jax.clear_caches()
    with h100.as_on_gpu():
        yield
    jax.clear_caches()
