"""Prints the test files that the changes since a commit touch.

Those are the tests in a changed file's own folder of tests/, and those that name a changed file or
a module that imports one. A change to the build or to the tests' set-up touches them all.

usage: changed_tests.py COMMIT
"""

import re
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TOUCHES_ALL = ("pyproject.toml", "meson.build", "tests/conftest.py")


def module_of(path: Path) -> str:
    """Return the dotted name under which a file is imported."""
    parts = path.with_suffix("").parts
    if parts[0] in ("blocks", "flowgraphs"):
        parts = ("polarsdr", *parts)
    return ".".join(parts).removesuffix(".__init__")


def modules_named_in(text: str) -> set[str]:
    """Return the modules that a text imports, and dotted names in strings."""
    names = set(re.findall(r"\b(?:polarsdr|tests|tools)(?:\.\w+)+", text))
    for package, listed in re.findall(r"from ([\w.]+) import (\([^)]*|.*)", text):
        names |= {f"{package}.{name}" for name in re.findall(r"\w+", listed)}
    return names


def touched_tests(changed: Iterable[Path], sources: dict[Path, str]) -> list[Path]:
    """Return the tests that depend on the changed files. `sources` has the text of each module."""
    tests = [path for path in sources if path.name.startswith("test_")]
    touched: set[Path] = set()
    for path in changed:
        if path.as_posix() in TOUCHES_ALL:
            return sorted(tests)
        if path.suffix == ".py":
            touched.add(path)
        elif path.suffix == ".md":
            touched |= {Path("tests/test_docs.py"), Path("tests/test_guides.py")}
            touched |= {test for test in tests if f'"{path.stem}"' in sources[test]}
        else:  # a kernel or a data file belongs to the nearest Python above it
            folders = {each.parent for each in sources if each.name != "__init__.py"}
            home = next((folder for folder in path.parents if folder in folders), None)
            touched |= {each for each in sources if each.parent == home}
    mirrors = {Path("tests", *module_of(path).split(".")[1:-1]) for path in touched}

    named = {path: modules_named_in(text) for path, text in sources.items()}
    public = dict(re.findall(r'"(\w+)": "([\w.]+)"', sources[Path("polarsdr/__init__.py")]))
    for names in named.values():
        names |= {home for name, home in public.items() if f"polarsdr.{name}" in names}
    count = 0
    while count < (count := len(touched)):
        modules = set(map(module_of, touched))
        touched |= {path for path, names in named.items() if names & modules}
    return sorted(test for test in tests if test in touched or test.parent in mirrors)


def git(*words: str) -> list[Path]:
    """Run a git command that prints paths, and return them."""
    return list(
        map(Path, subprocess.check_output(["git", *words], cwd=ROOT, text=True).splitlines())
    )


def main(commit: str) -> None:
    """Print the tests that are touched by the changes since `commit`, and by new files."""
    new = git("ls-files", "--others", "--exclude-standard")
    files = [path for path in git("ls-files") + new if path.suffix == ".py"]
    sources = {path: (ROOT / path).read_text() for path in files if (ROOT / path).exists()}
    print(*touched_tests(git("diff", "--name-only", commit) + new, sources))


if __name__ == "__main__":
    main(sys.argv[1])
