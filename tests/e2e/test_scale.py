"""Checkpoints, devices and Dask: none may change a result."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster

import sealjax
from sealjax.assessment.advice.projection import projection_kernel
from sealjax.engine import derivatives
from sealjax.engine.backend import batching
from sealjax.engine.backend.devices import LAYOUTS
from sealjax.engine.backend.runtime import jax
from sealjax.engine.optimize import gauss_newton, least_squares

pytestmark = pytest.mark.slow

BATCHES = {
    "bootstrap": lambda fit, **options: sealjax.bootstrap(fit, 600, seed=3, **options),
    "self-test": lambda fit, **options: sealjax.self_test(fit, 600, seed=3, **options),
    "sweep": lambda fit, **options: sealjax.sweep(
        fit, {"surveys.2005.pups": "1e5:1.3e5:600"}, **options
    ),
}


# Under the tests' light compiling, a sweep's catches round differently in a block's last lanes.
@pytest.mark.parametrize(
    "kind", ["bootstrap", "self-test", pytest.param("sweep", marks=pytest.mark.optimised)]
)
def test_a_resumed_batch_equals_an_uninterrupted_one(nwa, tmp_path, kind):
    def interrupt(done, _):
        if done >= 300:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        BATCHES[kind](nwa, block_size=100, checkpoint=tmp_path, progress=interrupt)
    blocks = sorted(tmp_path.glob("*/*.npz"))
    assert len(blocks) == 3
    blocks[1].write_bytes(blocks[1].read_bytes()[:500])
    seen = []
    resumed = BATCHES[kind](nwa, checkpoint=tmp_path, progress=lambda done, _: seen.append(done))
    assert seen[0] == 200
    assert resumed.to_dict() == BATCHES[kind](nwa).to_dict()


def test_a_checkpoint_serves_only_its_own_batch(nwa, tmp_path):
    sealjax.bootstrap(nwa, 100, checkpoint=tmp_path)
    assert list(tmp_path.glob("*/*.npz"))
    for fit, options in [
        (nwa, {"seed": 2}),
        (nwa, {"distribution": "lognormal"}),
        (nwa.refit({"surveys.2005.se": 9000}), {}),
        (nwa, {"n": 50}),
        (nwa, {"n": 150}),
    ]:
        options = {"n": 100, **options}
        stored = sealjax.bootstrap(fit, checkpoint=tmp_path, **options)
        assert stored.estimates.equals(sealjax.bootstrap(fit, **options).estimates)


def test_dask_gives_the_local_results_even_if_a_worker_is_lost(nwa, command):
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        survivors = []

        def kill_a_worker(done, _):
            if done and not survivors:
                victim = next(iter(cluster.workers.values()))
                survivors.append(victim.pid)
                victim.process.process.terminate()

        lost = BATCHES["bootstrap"](nwa, scheduler=client, block_size=3, progress=kill_a_worker)
        assert lost.to_dict() == BATCHES["bootstrap"](nwa).to_dict()
        client.wait_for_workers(2)
        assert survivors[0] not in client.run(os.getpid).values()
        for kind in ("sweep", "self-test"):
            remote = BATCHES[kind](nwa, scheduler=client, block_size=600)
            assert remote.to_dict() == BATCHES[kind](nwa).to_dict()
        address = cluster.scheduler_address
        ran = command(
            "bootstrap", "nwa-hooded", "-n", 600, "--seed", 3, "--scheduler", address, "--json"
        )
        assert ran.json == lost.to_dict()


def test_without_a_gpu_the_error_is_clear(command):
    if any(device.platform == "gpu" for device in jax.devices()):
        pytest.skip("this machine has a GPU")
    ran = command("bootstrap", "nwa-hooded", "--device", "gpu")
    assert ran.code == 2
    assert "JAX finds no GPU" in ran.err


@pytest.mark.parametrize("name", ["nwa", "nwa_wgharp"])
def test_the_kernels_lower_for_cuda(name, request):
    case = request.getfixturevalue(name)._solution.case
    count, layout = len(case.parameters), LAYOUTS["gpu"]
    inputs = least_squares.solver_inputs(case.model.problem, case.inputs, None)
    inputs |= least_squares.Round(1.0)._asdict()
    for kernel, width in [
        (gauss_newton.iterate, count),
        (derivatives.with_hessian, count),
        (derivatives.reported_with_derivatives, count),
        (projection_kernel(case.model, True), count + 2),
    ]:
        arguments = (
            np.ones((layout.blocks, width, layout.width)),
            {"surveys": np.ones((layout.blocks, 8, layout.width))},
            jax.tree.map(np.asarray, inputs),
            1,
        )
        with jax.enable_x64(True):
            traced = jax.jit(batching.for_blocks(kernel, case.model.problem)).trace(*arguments)
            code = traced.lower(lowering_platforms=("cuda",)).as_text()
        assert "16384xf64" in code
        assert "f32" not in code
        assert "custom_call" not in code


def test_several_devices_share_the_blocks(nwa):
    script = """
import json, sealjax
from sealjax.engine.backend import batching
from sealjax.engine.backend import runtime
used, call = set(), batching.layout
batching.layout = lambda *a: used.add(str(runtime.chosen_device.get())) or call(*a)
result = sealjax.bootstrap(sealjax.fit("nwa-hooded"), 600, seed=3, block_size=300)
print(json.dumps([sorted(used - {"None"}), result.estimates.K.tolist()]))
"""
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_force_host_platform_device_count=2"
    environment = {**os.environ, "XLA_FLAGS": flags.strip()}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, check=True
    )
    used, estimates = json.loads(done.stdout)
    assert len(used) == 2
    assert estimates == pytest.approx(BATCHES["bootstrap"](nwa).estimates.K.tolist(), rel=1e-9)
