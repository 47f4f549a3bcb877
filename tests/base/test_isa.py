"""The choice of instruction set."""

import pytest

from polarsdr.base import cpu, isa
from polarsdr.base.cpu import supported


def test_the_fastest_compiled_set_is_loaded(monkeypatch):
    monkeypatch.delenv("POLARSDR_ISA", raising=False)
    fastest = next(name for name in supported() if name in cpu.BUILT)
    assert isa.load("modem.dsp.noise").__name__.endswith(f"noise_{fastest}")


def test_the_environment_overrides_the_choice(monkeypatch):
    monkeypatch.setattr(cpu, "supported", lambda: ["avx2", "portable"])
    monkeypatch.setattr(cpu, "BUILT", ["avx2", "portable"])
    monkeypatch.setattr(isa, "import_module", lambda name: name)  # an install may have one build
    monkeypatch.setenv("POLARSDR_ISA", "Portable")
    assert isa.load("modem.dsp.noise") == "polarsdr.modem.dsp.noise_portable"


def test_a_wrong_override_is_named(monkeypatch):
    monkeypatch.setenv("POLARSDR_ISA", "avx-2")
    with pytest.raises(ValueError, match="did you mean 'avx2'"):
        isa.active_isa()
    monkeypatch.setenv("POLARSDR_ISA", "avx2" if "neon" in supported() else "neon")
    with pytest.raises(ValueError, match="this CPU has only"):
        isa.active_isa()


def test_a_set_that_was_not_built_warns_and_goes_on(monkeypatch):
    monkeypatch.setattr(cpu, "supported", lambda: ["avx2", "portable"])
    monkeypatch.setattr(cpu, "BUILT", ["avx2"])
    monkeypatch.setenv("POLARSDR_ISA", "portable")
    with pytest.warns(UserWarning, match="not compiled, so avx2 runs.*POLARSDR_BUILD=all"):
        assert isa.active_isa() == "avx2"


def test_an_install_moved_to_a_lesser_cpu_names_the_remedy(monkeypatch):
    monkeypatch.setattr(cpu, "supported", lambda: ["avx2", "portable"])
    monkeypatch.setattr(cpu, "BUILT", ["avx512"])
    with pytest.raises(ValueError, match=r"compiled for avx512.*only avx2.*pip install"):
        isa.load("modem.dsp.noise")
