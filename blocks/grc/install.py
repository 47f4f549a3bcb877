"""Installs the blocks for one user's GNU Radio, and removes them.

GNU Radio runs in the system's Python. It gets one small module, which puts this installation at the
end of its search path, so its own numpy stays in use. Programs that do not import it see no change.
"""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

import polarsdr

_MODULE = "polarsdr_gnuradio"
_EXAMPLE = "polarsdr_example.grc"
_HERE = Path(__file__).parent
_DEPENDENCIES = ("numba", "llvmlite", "tqdm", "zmq")
_TIMEOUT_S = 120

_PROBE = """
import json, os, site, sys, sysconfig
from gnuradio import gr
from gnuradio.grc.core.Config import Config
own = site.getusersitepackages() if site.ENABLE_USER_SITE else sysconfig.get_path("purelib")
if (blocks := getattr(Config, "hier_block_lib_dir", None)) is None:  # gone after 3.10
    from gnuradio.grc.paths import get_state_directory
    blocks = os.environ.get("GRC_HIER_PATH") or get_state_directory()
print(json.dumps({
    "python_version": "%d.%d" % sys.version_info[:2],
    "version": gr.version(),
    "modules": own,
    "blocks": os.fspath(blocks).split(os.pathsep)[0],
}))
"""
_LOADER = '''"""Written by `polarsdr gnuradio install`. `polarsdr gnuradio remove` deletes it."""

import importlib.util
import os
import site
import sys

# numba cannot read what it has cached under another numpy.
os.environ.setdefault("NUMBA_CACHE_DIR", {cache!r})
# numba would load our cffi over the system's compiled half, which is of another version.
if not importlib.util.find_spec("cffi"):
    sys.modules["cffi"] = None
# Last, so that GNU Radio keeps the numpy that it was built for. An editable install needs
# its .pth file read.
for folder in {folders!r}:
    site.addsitedir(folder)

try:
    from polarsdr.blocks.grc.blocks import Link, PolarDecoder, PolarEncoder, PolarPduDecoder
    from polarsdr.blocks.grc.packet_blocks import PacketReceiver, PacketTransmitter
except ImportError as error:
    raise ImportError(f"{{error}}: run `polarsdr gnuradio install` again") from error
'''
_SMOKE_TEST = f"import {_MODULE} as blocks; blocks.PolarDecoder(blocks.Link())"


@dataclass(frozen=True)
class GnuRadioInstallation:
    """A GNU Radio, its Python, and the user's folders into which the blocks go."""

    python: str
    python_version: str
    version: str
    modules: str  # the user's folder of Python modules
    blocks: str  # and of Companion's blocks

    @property
    def loader(self) -> Path:
        """The module that flowgraphs import."""
        return Path(self.modules, f"{_MODULE}.py")

    @property
    def cache(self) -> Path:
        """The folder of numba's cache in that Python."""
        return Path(self.modules, "__pycache__", f"{_MODULE}.numba")

    @property
    def example(self) -> Path:
        """The example flowgraph."""
        return Path(self.blocks, _EXAMPLE)


def find_gnuradio(python: str | None = None) -> GnuRadioInstallation:
    """Find the GNU Radio of this interpreter, or else of the one that runs `grcc`.

    It is tested with 3.10.5. The folders of the 3.11 development branch are followed too.
    """
    python = python or _python_of_grcc()
    try:
        if not (lines := _run(python, _PROBE).splitlines()):
            raise ValueError("it gave no answer")
        return GnuRadioInstallation(python, **json.loads(lines[-1]))
    except (OSError, ValueError) as error:
        raise ValueError(
            f"{python} is not a Python that has GNU Radio 3.10 or later ({error}): "
            "name one with --python"
        ) from None


def install(gnuradio: GnuRadioInstallation) -> list[Path]:
    """Install the blocks, and return the files written. If they do not run, it is undone."""
    if gnuradio.python_version != "{}.{}".format(*sys.version_info):
        raise ValueError(
            f"GNU Radio runs on Python {gnuradio.python_version}, but this polarsdr was compiled "
            f"for {sys.version.split()[0]}. Install polarsdr (it needs 3.11 or later) in an "
            f"environment made by `{gnuradio.python} -m venv`, and run this command from there"
        )
    files = {Path(gnuradio.blocks, path.name): path.read_bytes() for path in _block_files()}
    loader = _LOADER.format(folders=_import_folders(), cache=str(gnuradio.cache))
    files[gnuradio.loader] = loader.encode()
    if not gnuradio.example.exists():  # the user may have edited it
        files[gnuradio.example] = (_HERE / _EXAMPLE).read_bytes()
    before = {path: path.read_bytes() for path in files if path.exists()}
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        _run(gnuradio.python, _SMOKE_TEST)
    except OSError as error:
        for path in filter(Path.exists, files):
            if path in before:
                path.write_bytes(before[path])
            else:
                path.unlink()
        raise OSError(f"cannot install the blocks for {gnuradio.python}: {error}") from None
    return list(files)


def remove(gnuradio: GnuRadioInstallation) -> list[Path]:
    """Remove the blocks, and return the files deleted. An example that was changed stays."""
    files = [Path(gnuradio.blocks, path.name) for path in _block_files()]
    files += [gnuradio.loader, *Path(gnuradio.modules).glob(f"__pycache__/{_MODULE}.*.pyc")]
    example = gnuradio.example
    if example.exists() and example.read_bytes() == (_HERE / _EXAMPLE).read_bytes():
        files.append(example)
    files = [path for path in files if path.exists()]
    for path in files:
        path.unlink()
    shutil.rmtree(gnuradio.cache, ignore_errors=True)
    return files


def _block_files() -> list[Path]:
    return sorted(_HERE.glob("*.block.yml"))


def _import_folders() -> list[str]:
    specs = [importlib.util.find_spec(name) for name in _DEPENDENCIES]
    origins = [polarsdr.__file__, *(spec.origin for spec in specs if spec and spec.origin)]
    folders = [str(Path(origin).absolute().parents[1]) for origin in origins]
    return list(dict.fromkeys([*folders, sysconfig.get_path("platlib")]))


def _python_of_grcc() -> str:
    grcc = shutil.which("grcc")
    if not grcc:
        raise ValueError(
            "GNU Radio was not found: there is no grcc on the PATH. Install it (sudo apt-get "
            "install gnuradio), or name its Python with --python"
        )
    with open(grcc, "rb") as script:
        words = os.fsdecode(script.readline(4096)).removeprefix("#!").split()
    python = next((word for word in words if "python" in Path(word).name), "python3")
    # A bare name would find this virtual environment's Python, and not GNU Radio's.
    return python if os.sep in python else str(Path(grcc).with_name(python))


def _run(python: str, program: str) -> str:
    """Run a program in that Python, and return what it prints. A failure raises `OSError`."""
    try:
        # Run from the root, so that nothing is imported from the user's current folder.
        done = subprocess.run(
            [os.path.abspath(shutil.which(python) or python), "-B", "-c", program],
            cwd=os.sep,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TIMEOUT_S,
        )
    except subprocess.TimeoutExpired:
        raise OSError(f"no answer in {_TIMEOUT_S} s") from None
    if done.returncode:
        raise OSError((done.stderr.strip() or f"status {done.returncode}").splitlines()[-1])
    return done.stdout
