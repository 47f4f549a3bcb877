"""Finds or builds the installations of other commits."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks import CACHE, ROOT


def installation(commit_or_python: str) -> tuple[str, Path]:
    """The label and the interpreter for `--beside`. A commit is built when it is first asked for.

    Raises `ValueError` if the argument is neither, or if the commit does not build.
    """
    if Path(commit_or_python).is_file():
        python = Path(commit_or_python).absolute()  # not resolved: a venv's is a link
        return _label(python), python
    commit = _short_hash(ROOT, commit_or_python)
    if not commit:
        raise ValueError(f"{commit_or_python} is neither a commit nor a Python interpreter")
    folder = CACHE / commit
    if not (folder / "installed").exists():
        _build(commit, folder)
    return commit, folder / "venv" / "bin" / "python"


def _build(commit: str, folder: Path) -> None:
    print(f"Building {commit} in {folder}. This takes a few minutes.", flush=True)
    archive, venv = folder / "source.tar.gz", folder / "venv"
    folder.mkdir(parents=True, exist_ok=True)
    steps: list[list[str | Path]] = [
        ["git", "-C", ROOT, "archive", "--prefix=source/", f"--output={archive}", commit],
        [sys.executable, "-m", "venv", "--clear", venv],
        [venv / "bin" / "pip", "install", "--quiet", "--disable-pip-version-check", archive],
    ]
    for step in steps:
        if subprocess.run(step).returncode:
            raise ValueError(f"the commit {commit} could not be built")
    (folder / "installed").touch()


def _label(python: Path) -> str:
    """The commit of an installation that runs from a clone or from the cache, or its version."""
    script = "import polarsdr; print(polarsdr.__version__, polarsdr.__file__)"
    if not (os.access(python, os.X_OK) and (answer := _output(python, "-P", "-c", script))):
        raise ValueError(f"{python} is not a Python interpreter that can import polarsdr")
    version, _, file = answer.partition(" ")
    home = Path(file).parent.parent
    if (home / ".git").exists():
        return _short_hash(home, "HEAD") or version
    environment = python.parent.parent
    if (environment.parent / "installed").exists():
        return environment.parent.name
    return version


def _short_hash(clone: Path, revision: str) -> str:
    options = ["--verify", "--short=7", "--end-of-options", f"{revision}^{{commit}}"]
    return _output("git", "-C", clone, "rev-parse", *options)


def _output(*command: str | Path) -> str:
    """What the command prints, or nothing if it fails."""
    try:
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()
    except (OSError, subprocess.CalledProcessError):
        return ""
