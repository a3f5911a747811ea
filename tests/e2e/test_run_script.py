"""scripts/run.py, on a made-up project whose environment is installed and has no network."""

import os
import runpy
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest
from helpers import ROOT

pip = pytest.importorskip("pip")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="lays out a Unix environment")


@pytest.fixture
def project(tmp_path):
    root = tmp_path / "first"
    venv.create(root / ".venv", symlinks=True)
    (packages,) = root.glob(".venv/lib/*/site-packages")
    (packages / "pip").symlink_to(Path(pip.__file__).parent)
    files = {
        root / "scripts/run.py": (ROOT / "scripts/run.py").read_text("utf-8"),
        root / "pyproject.toml": "",
        root / "constraints.txt": "",
        root / "program.py": "def main():\n    print(__file__)\n",
        root / ".venv/bin/seals": f"#!{root}/.venv/bin/python\nimport program\nprogram.main()\n",
        packages / "_sealjax.pth": str(root),
        packages / "seals-1.dist-info/METADATA": "Name: seals\nVersion: 1\n",
        packages / "seals-1.dist-info/entry_points.txt": "[console_scripts]\nseals = program:main",
    }
    for path, text in files.items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, "utf-8")
    (root / ".venv/bin/seals").chmod(0o755)
    script = runpy.run_path(str(root / "scripts/run.py"))
    script["record"](*script["fingerprints"]())
    return root


def run(root, *words):
    environment = {**os.environ, "PIP_NO_INDEX": "1", "PYTHONPATH": ""}
    program = [sys.executable, root / "scripts/run.py", *words]
    return subprocess.run(program, env=environment, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("move", [shutil.move, lambda *paths: shutil.copytree(*paths, True)])
def test_a_moved_or_copied_folder_runs_its_own_code_with_no_install(project, move):
    move(project, new := project.with_name("Åse's second"))
    for _ in range(2):
        done = run(new, "seals")
        assert (done.returncode, done.stdout, done.stderr) == (0, f"{new}/program.py\n", "")


def test_a_command_that_cannot_start_is_one_line(project):
    (project / ".venv/bin/seals").write_text("#!/absent/python\n")
    done = run(project, "seals")
    assert done.returncode == 1
    assert done.stderr.startswith("run.py: could not run seals") and done.stderr.count("\n") == 1
