import os
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest

from maximin_jax.runtime.devices import chosen_device
from maximin_jax.surrogate.workers import working

SCRIPT = """
import sys, jax, numpy as np
output, *cluster = sys.argv[1:]
if cluster:
    jax.distributed.initialize(
        cluster[0], 2, int(cluster[1]), coordinator_bind_address=cluster[0],
        cluster_detection_method="deactivate", initialization_timeout=60,
    )
import maximin_jax as mx
domain = mx.Domain([(0, 1)] * 2, "x1^2 > x2")
study = mx.anneal(domain, 12, steps=2000, chains=5)
design = mx.design(domain, 12, effort="quick")
np.savez(output, study=study.points, design=design.points, devices=jax.device_count())
"""


def launch(output, *cluster, devices=1):
    variables = {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    command = [sys.executable, "-c", SCRIPT, output, *cluster]
    return subprocess.Popen(command, env={**environment, **variables})


def test_the_threads_of_a_fit_keep_to_the_chosen_device():
    cpu = jax.devices("cpu")[0]
    with jax.default_device(cpu), working(outputs=1, rows=10, progress=False) as workers:
        assert workers.map(lambda _: chosen_device(), range(4)) == [cpu] * 4
    assert chosen_device() is None


@pytest.mark.slow
def test_devices_and_hosts_give_the_results_of_one_device(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    files = [tmp_path / f"{name}.npz" for name in ("one", "four", "first", "second")]
    jobs = [launch(files[0]), launch(files[1], devices=4)]
    jobs += [launch(files[2 + rank], address, str(rank)) for rank in range(2)]
    try:
        assert [job.wait(300) for job in jobs] == [0] * 4
    finally:
        for job in jobs:
            job.kill()
    results = []
    for file in files:
        with np.load(file) as archive:
            results.append(dict(archive))
    assert [result["devices"] for result in results] == [1, 4, 2, 2]
    for result in results[1:]:
        assert np.array_equal(result["study"], results[0]["study"])
        assert np.array_equal(result["design"], results[0]["design"])
