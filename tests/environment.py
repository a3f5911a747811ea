"""The environment variables under which the tests spend least on compiling and on idle threads.

    python tests/environment.py SCRIPT ARGUMENTS

runs a Python script under the same variables, so that it finds the tests' compiled code.
"""

import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

# The tests keep their compiled code apart from the user's, and cannot crowd it out.
CACHE = Path(__file__).resolve().parent.parent / ".test_cache"

# Most tests run a kernel for far less time than it takes to compile. These flags spare the effort
# that goes into its machine code. The operations and their precision are the same.
LIGHT_COMPILING = ["--xla_backend_optimization_level=1"]
# XLA ends the process if it meets a flag that it does not know, and these change between versions.
if version("jaxlib").startswith("0.10."):
    LIGHT_COMPILING += [
        "--xla_llvm_disable_expensive_passes=true",
        "--xla_cpu_use_fusion_emitters=false",
        "--xla_cpu_parallel_codegen_split_count=1",
        "--xla_backend_extra_options=-fast-isel,-enable-misched=false,"
        "xla_cpu_disable_slp_vectorizer,xla_cpu_disable_loop_unrolling",
    ]

# Each core already has a process of tests, so handing work to other threads only adds waiting.
ONE_THREAD = {
    "JAX_CPU_ENABLE_ASYNC_DISPATCH": "false",
    "OPENBLAS_NUM_THREADS": "1",
    "PJRT_NPROC": "1",
}


def set_variables(optimised=False):
    """Call this before JAX is imported. With `optimised`, JAX runs as it does for users."""
    os.environ["SEALJAX_CACHE"] = str(CACHE / "optimised" if optimised else CACHE)
    if not optimised:
        for name, value in {"XLA_FLAGS": " ".join(LIGHT_COMPILING), **ONE_THREAD}.items():
            os.environ.setdefault(name, value)


if __name__ == "__main__":
    set_variables()
    sys.exit(subprocess.call([sys.executable, *sys.argv[1:]]))
