"""Builds the Cython kernels, most once per instruction set. The metadata is in pyproject.toml."""

import os
import platform
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

KERNELS = Path("polarsdr/kernels")
GENERATED = Path("build/kernels")

# Fused multiply-add would round differently on each instruction set.
COMMON_FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-strict-aliasing"]
EXTRA_FLAGS = os.environ.get("POLARSDR_CFLAGS", "").split()
AVX2_FLAGS = ["-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mpopcnt"]
AVX512_FLAGS = [*AVX2_FLAGS, "-mavx512f", "-mavx512bw", "-mavx512dq", "-mavx512vl"]
ISA_FLAGS = {
    "x86_64": {"avx512": [*AVX512_FLAGS, "-mprefer-vector-width=512"], "avx2": AVX2_FLAGS},
    "aarch64": {"neon": []},
    "arm64": {"neon": []},
}.get(platform.machine(), {}) | {"portable": []}

# The first runs before the instruction set is known, and the others gain nothing from one.
BUILT_ONCE = ("cpu", "rows", "totals", "frame_table")
LANE_LIST_SIZES = (1, 2, 4, 8, 16, 32)
# Pairing gains under 5% on shorter lists, and on a CPU that has only AVX2.
PAIRED_LIST_SIZES = {"avx512": (4, 8, 16, 32)}
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
}


def translate(source: Path) -> Extension:
    module = Extension(f"polarsdr.kernels.{source.stem}", [str(source)])
    return cythonize(module, build_dir=str(GENERATED), compiler_directives=DIRECTIVES)[0]


def specialise(
    kernel: Extension, suffix: str, macros: dict[str, int], flags: list[str]
) -> Extension:
    """The kernel under a name of its own, so that one translation serves every build of it."""
    stem = kernel.name.rpartition(".")[2]
    name = f"_{stem}_{suffix}"
    lines = [f"#define {macro} {value}" for macro, value in macros.items()]
    lines += [f"#define PyInit_{stem} PyInit_{name}", f'#include "{KERNELS.as_posix()}/{stem}.c"']
    wrapper, text = GENERATED / f"{name}.c", "\n".join(lines) + "\n"
    if not wrapper.exists() or wrapper.read_text() != text:
        wrapper.write_text(text)
    return Extension(
        f"polarsdr.kernels.{name}",
        [str(wrapper)],
        include_dirs=[str(KERNELS)],
        depends=[*kernel.sources, *kernel.depends, *map(str, KERNELS.glob(f"{stem}*.h"))],
        extra_compile_args=COMMON_FLAGS + flags + EXTRA_FLAGS,
    )


def lane_shapes(isa: str) -> dict[str, dict[str, int]]:
    shapes = {f"{size}_": {"LIST_SIZE": size} for size in LANE_LIST_SIZES}
    for size in PAIRED_LIST_SIZES.get(isa, ()):
        shapes[f"{size}_paired_"] = {"LIST_SIZE": size, "PAIRED": 1}
    return shapes


def builds(source: Path) -> list[Extension]:
    kernel = translate(source)
    if source.stem in BUILT_ONCE:
        kernel.extra_compile_args = COMMON_FLAGS + EXTRA_FLAGS
        return [kernel]
    return [
        specialise(kernel, shape + isa, {f"ISA_{isa.upper()}": 1, **macros}, flags)
        for isa, flags in ISA_FLAGS.items()
        for shape, macros in (lane_shapes(isa) if source.stem == "lanes" else {"": {}}).items()
    ]


# POLARSDR_KERNELS="paths lanes" rebuilds only those, for a quick edit-and-test cycle.
chosen = os.environ.get("POLARSDR_KERNELS", "").split()
sources = [path for path in sorted(KERNELS.glob("*.pyx")) if not chosen or path.stem in chosen]

# An sdist has no links from polarsdr/ to the two top-level folders, so those are found directly.
packages = set(find_packages(include=["polarsdr", "polarsdr.*"]))
packages |= {f"polarsdr.{name}" for name in find_packages(include=["blocks*", "flowgraphs"])}

setup(
    packages=sorted(packages),
    package_dir={"polarsdr.blocks": "blocks", "polarsdr.flowgraphs": "flowgraphs"},
    package_data={"": ["py.typed", "*.pyi", "*.toml", "*.html", "*.css", "*.js", "*.yml", "*.grc"]},
    include_package_data=False,
    ext_modules=[extension for source in sources for extension in builds(source)],
    options={"build_ext": {"parallel": os.cpu_count()}},
)
