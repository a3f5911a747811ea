"""Run a command in the project's own environment, making or refreshing it first.

    python3 scripts/run.py sealjax assess

Standard library only. The command owns stdout; this script's messages go to stderr.
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = BIN / ("python.exe" if os.name == "nt" else "python")
STAMP = VENV / "sealjax-installed"
PINS = ROOT / "constraints.txt"
OLDEST_PYTHON = (3, 11)


def say(message: str) -> None:
    print(f"run.py: {message}", file=sys.stderr, flush=True)


def fingerprint() -> str:
    """Changes when the dependencies do, or when the checkout moves."""
    recipe = (ROOT / "pyproject.toml").read_bytes() + PINS.read_bytes()
    return hashlib.sha256(recipe + os.fsencode(ROOT)).hexdigest()


def succeeds(*command: object) -> bool:
    try:
        return subprocess.call([str(word) for word in command], stdout=sys.stderr, cwd=ROOT) == 0
    except OSError:
        return False


def install() -> bool:
    say("installing sealjax into .venv; this needs the internet and takes a minute or two")
    has_pip = succeeds(PYTHON, "-c", "import pip")
    if not has_pip and not succeeds(sys.executable, "-m", "venv", "--clear", VENV):
        return False
    # pip does this for every package but an editable one.
    succeeds(PYTHON, "-m", "compileall", "-q", "sealjax")
    return succeeds(PYTHON, "-m", "pip", "install", "--quiet", "-c", PINS.name, "-e", ".[dev]")


def ensure_environment() -> bool:
    installed = STAMP.read_text() if STAMP.exists() and PYTHON.exists() else None
    if installed == fingerprint():
        return True
    if install():
        STAMP.write_text(fingerprint())
        return True
    if installed is not None and STAMP.exists():
        say("could not refresh .venv (offline?); using it as it is")
        return True
    say("could not install; see the messages above")
    return False


def main(command: "list[str]") -> int:
    if not command:
        say("give a command, such as: python3 scripts/run.py sealjax assess")
        return 2
    if sys.version_info < OLDEST_PYTHON:
        say("sealjax needs Python {}.{} or later".format(*OLDEST_PYTHON))
        return 2
    if not ensure_environment():
        return 1
    path = os.pathsep.join([str(BIN), os.environ.get("PATH", "")])
    # A Windows environment has no python3 of its own.
    program = str(PYTHON) if command[0] == "python3" else shutil.which(command[0], path=path)
    if program is None:
        say(f"no such command: {command[0]}")
        return 2
    environment = {**os.environ, "PATH": path, "VIRTUAL_ENV": str(VENV)}
    child = subprocess.Popen([program, *command[1:]], env=environment)
    while True:
        try:
            return child.wait()
        except KeyboardInterrupt:
            continue  # The child gets Ctrl-C too, and decides how to stop.


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
