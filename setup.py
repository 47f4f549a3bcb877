"""Builds the Cython kernels. The metadata is in pyproject.toml.

POLARSDR_BUILD lists instruction sets to build, or is "all". The default is this CPU's best.
"""

import os
import platform
import re
import shlex
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

sys.path.insert(0, str(Path(__file__).parent))
from polarsdr.base.instruction_sets import X86_FEATURES
from polarsdr.decoders.lanes import program_layout as lanes
from tools.kernel_declarations import declarations

GENERATED = Path("build/kernels")

# Fused multiply-add would round differently on each instruction set.
COMMON_FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
COMMON_FLAGS += ["-fno-strict-aliasing", "-Wno-uninitialized"]
COMMON_FLAGS += os.environ.get("POLARSDR_CFLAGS", "").split()
X86_FLAGS = {isa: [f"-m{name}" for name in names] for isa, names in X86_FEATURES.items()}
X86_FLAGS["avx512"].append("-mprefer-vector-width=512")


def target_machine() -> str:
    """macOS's universal2 Python would compile for two kinds of CPU with the flags of one."""
    if sys.platform == "win32":
        sys.exit("polarsdr does not build on Windows itself: install it in WSL")
    if sys.platform != "darwin":
        return platform.machine().lower()
    flags = os.environ.setdefault("ARCHFLAGS", f"-arch {platform.machine()}")
    if len(machines := set(re.findall(r"-arch\s+(\w+)", flags))) != 1:
        sys.exit('polarsdr builds for one CPU at a time: set ARCHFLAGS="-arch arm64", or x86_64')
    return machines.pop()


ISA_FLAGS = {
    **dict.fromkeys(("x86_64", "amd64"), X86_FLAGS),
    **dict.fromkeys(("aarch64", "arm64"), {"neon": []}),  # noqa: RUF024
}.get(target_machine(), {}) | {"portable": []}

# The first runs before the instruction set is known, and the others gain nothing from one.
BUILT_ONCE = ("cpu", "decoding", "totals", "frame_table")
NEWEST_FEATURE = """
typedef int whole __attribute__((vector_size(16)));
typedef float real __attribute__((vector_size(16)));
real converted(whole v) { return __builtin_convertvector(v, real); }
"""
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
    "binding": False,
}


def chosen_isas() -> list[str]:
    wanted = os.environ.get("POLARSDR_BUILD", "").lower().replace(",", " ").split()
    if wanted == ["all"]:
        return list(ISA_FLAGS)
    if unknown := set(wanted) - set(ISA_FLAGS):
        sys.exit(
            f"POLARSDR_BUILD must be all, or among {', '.join(ISA_FLAGS)}: not {unknown.pop()}"
        )
    return wanted or [next(filter(runs_here, ISA_FLAGS))]


def runs_here(isa: str) -> bool:
    if isa not in X86_FEATURES:
        return True
    macros = compiled("", "-march=native", "-dM", "-E")
    return all(f"__{name.upper()}__" in macros for name in X86_FEATURES[isa])


def compiled(source: str, *flags: str) -> str:
    """What the compiler prints for this source. If it fails, so does the build."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC"))
    command = [*compiler, *flags, "-x", "c", "-"]
    try:
        return subprocess.run(
            command, input=source, capture_output=True, text=True, check=True
        ).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        cause = getattr(error, "stderr", None) or error
        sys.exit(
            f"polarsdr needs GCC 9 or Clang 10 or later: set CC to one. {compiler[0]}: {cause}"
        )


def write_if_changed(path: Path, text: str) -> str:
    if not path.exists() or path.read_text() != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return str(path)


def dotted(path: Path) -> str:
    return ".".join(path.with_suffix("").parts)


def extension(source: Path, suffix: str, macros: dict[str, object], flags: list[str]) -> Extension:
    """The kernel under a name of its own, so that one translation serves every build of it."""
    translated = GENERATED / source.with_suffix(".c")
    lines = [f"/* {' '.join(COMMON_FLAGS + flags)} */"]  # so that other flags compile it again
    lines += [f"#define {macro} {value}" for macro, value in macros.items()]
    lines += [f"#define PyInit_{source.stem} PyInit_{source.stem}{suffix}"]
    lines += [f'#include "{translated.as_posix()}"', ""]
    return Extension(
        dotted(source) + suffix,
        [write_if_changed(GENERATED / f"{source.stem}{suffix}.c", "\n".join(lines))],
        include_dirs=[".", str(GENERATED), str(source.parent)],
        depends=[str(translated)],
        extra_compile_args=COMMON_FLAGS + flags,
    )


def cpu_macros(isas: list[str]) -> dict[str, object]:
    macros: dict[str, object] = {"BUILT_ISAS": f'"{" ".join(isas)}"'}
    for isa, names in X86_FEATURES.items():
        tests = " && ".join(f'__builtin_cpu_supports("{name}")' for name in names)
        macros[f"HAS_{isa.upper()}"] = f"({tests})" if isa in ISA_FLAGS else 0
    return macros | {"HAS_NEON": int("neon" in ISA_FLAGS)}


def walker_builds(source: Path, isa: str) -> Iterator[Extension]:
    """For each width, the builds that `lane_engine` picks from."""

    def build(width: int, shape: str, whole_frames: bool) -> Extension:
        macros = {
            "LIST_SIZE": width,
            "PAIRED": int(shape == "_paired"),
            "WHOLE_FRAMES": int(whole_frames),
        }
        # Unrolled in plain C, the widest would take minutes to compile.
        flags = ISA_FLAGS[isa] + ["-O1"] * (isa == "portable" and width > lanes.WIDEST_SORTED)
        return extension(source, f"_{width}{shape}_{isa}", isa_macro(isa) | macros, flags)

    for width in reversed(lanes.WIDTHS):
        is_paired = isa == "avx512" and width in lanes.PAIRED_WIDTHS
        if is_paired:
            yield build(width, "_paired", True)
        yield build(width, "", width <= lanes.WIDEST_SORTED and not is_paired)


def isa_macro(isa: str) -> dict[str, object]:
    return {f"ISA_{isa.upper()}": 1}


def builds(source: Path, isas: list[str]) -> list[Extension]:
    if source.stem in BUILT_ONCE:
        return [extension(source, "", cpu_macros(isas) if source.stem == "cpu" else {}, [])]
    if source.stem == "lane_walker":
        return [build for isa in isas for build in walker_builds(source, isa)]
    return [extension(source, f"_{isa}", isa_macro(isa), ISA_FLAGS[isa]) for isa in isas]


class BuildKernels(build_ext):
    """Translates and compiles on every core, and only what has changed."""

    def run(self) -> None:
        compiled(NEWEST_FEATURE, "-fsyntax-only")
        for layout in Path("polarsdr").rglob("*_layout.py"):
            for suffix, text in declarations(import_module(dotted(layout))).items():
                write_if_changed(GENERATED / layout.with_suffix(suffix), text)
        translated = cythonize(
            [Extension(dotted(source), [str(source)]) for source in SOURCES],
            build_dir=str(GENERATED),
            include_path=[".", str(GENERATED)],
            compiler_directives=DIRECTIVES,
            nthreads=os.cpu_count(),
        )
        for kernel in translated:
            # Cython knows the headers that it names, and those include their neighbours.
            folders = {Path(header).parent for header in kernel.depends}
            headers = [str(header) for folder in folders for header in folder.glob("*.h")]
            for build in self.extensions:
                if build.name.startswith(kernel.name):
                    build.depends += headers
        if self.inplace:  # an editable install would otherwise start afresh in a temporary folder
            self.build_lib, self.build_temp = "build/in-place", "build/objects"
        self.parallel = os.cpu_count()
        super().run()


SOURCES = sorted(Path("polarsdr").rglob("*.pyx"))
ISAS = chosen_isas()

# An sdist has no links from polarsdr/ to the two top-level folders, so those are found directly.
packages = set(find_packages(include=["polarsdr", "polarsdr.*"]))
packages |= {f"polarsdr.{name}" for name in find_packages(include=["blocks*", "flowgraphs"])}

setup(
    packages=sorted(packages),
    package_dir={"polarsdr.blocks": "blocks", "polarsdr.flowgraphs": "flowgraphs"},
    package_data={"": ["py.typed", "*.pyi", "*.toml", "*.html", "*.css", "*.js", "*.yml", "*.grc"]},
    include_package_data=False,
    ext_modules=[build for source in SOURCES for build in builds(source, ISAS)],
    cmdclass={"build_ext": BuildKernels},
)
