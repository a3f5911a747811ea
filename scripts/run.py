"""Run a command in the project's own environment, which is first made or refreshed.

    python3 scripts/run.py sealjax assess

This script uses only the standard library. Its own messages go to stderr, so that stdout holds
nothing but the command's output.
"""

import hashlib
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = BIN / ("python.exe" if os.name == "nt" else "python")
STAMP = VENV / "sealjax-installed"
PINS = ROOT / "constraints.txt"
OLDEST_PYTHON = (3, 11)

# An environment holds its own path in each command, and the project's path in a .pth file. After
# the folder is moved, this program rewrites both. It needs no network, because pip includes the
# library that makes commands.
RELINK = """
import sys, sysconfig
from importlib.metadata import entry_points
from pathlib import Path
from pip._vendor.distlib.scripts import ScriptMaker

for link in Path(sysconfig.get_path("purelib")).glob("*sealjax*.pth"):
    link.write_text(sys.argv[1], encoding="locale")
maker = ScriptMaker(None, sysconfig.get_path("scripts"))
maker.clobber, maker.set_mode, maker.variants = True, True, {""}
for point in entry_points(group="console_scripts"):
    maker.make(f"{point.name} = {point.module}:{point.attr}")
"""


def say(message: str) -> None:
    """Print a `message` from this script to stderr."""
    print(f"run.py: {message}", file=sys.stderr, flush=True)


def fingerprints() -> "list[str]":
    """Return two hashes: one of the dependencies, and one of the project folder's path."""
    recipe = (ROOT / "pyproject.toml").read_bytes() + PINS.read_bytes()
    return [hashlib.sha256(part).hexdigest() for part in (recipe, os.fsencode(ROOT))]


def record(recipe: str, place: str) -> None:
    """Store the two hashes, `recipe` and `place`, that the environment is now up to date with."""
    with suppress(OSError):  # Without the record, the next run only does the work again.
        STAMP.write_text(f"{recipe} {place}")


def succeeds(*command: object) -> bool:
    """Run a `command` with its output sent to stderr, and tell whether it succeeded."""
    try:
        return subprocess.call([str(word) for word in command], stdout=sys.stderr, cwd=ROOT) == 0
    except OSError:
        return False


def install() -> bool:
    """Make the environment if necessary, install sealjax in it, and tell whether that worked."""
    say("installing sealjax into .venv; this needs the internet and takes a minute or two")
    has_pip = succeeds(PYTHON, "-c", "import pip")
    if not has_pip and not succeeds(sys.executable, "-m", "venv", "--clear", VENV):
        return False
    # pip compiles the bytecode of the packages that it installs, but not of an editable one.
    succeeds(PYTHON, "-m", "compileall", "-q", "sealjax")
    return succeeds(PYTHON, "-m", "pip", "install", "--quiet", "-c", PINS.name, "-e", ".[dev]")


def ensure_environment() -> bool:
    """Bring the environment up to date if possible, and tell whether it can be used."""
    recipe, place = fingerprints()
    installed = STAMP.read_text() if STAMP.exists() and PYTHON.exists() else None
    old_recipe, _, old_place = (installed or "").partition(" ")
    # Until it is relinked, a copied environment would run the code of the original folder.
    linked = old_place == place
    if installed is not None and not linked and succeeds(PYTHON, "-I", "-c", RELINK, ROOT):
        linked = True
        record(old_recipe, place)
    if linked and old_recipe == recipe:
        return True
    if install():
        record(recipe, place)
        return True
    if linked and STAMP.exists():
        say("could not refresh .venv (offline?); using it as it is")
        return True
    say("could not install; see the messages above")
    return False


def main(command: "list[str]") -> int:
    """Prepare the environment, run the `command` in it, and return the exit code."""
    if not command:
        say("give a command, such as: python3 scripts/run.py sealjax assess")
        return 2
    if sys.version_info < OLDEST_PYTHON:
        say("sealjax needs Python {}.{} or later".format(*OLDEST_PYTHON))
        return 2
    try:
        return run(command) if ensure_environment() else 1
    except OSError as error:
        say(f"could not run {command[0]}: {error}")
        return 1


def run(command: "list[str]") -> int:
    """Run the `command` with the environment first on the PATH, and return its exit code."""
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
