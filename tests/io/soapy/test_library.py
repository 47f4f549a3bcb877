"""The ctypes binding against SoapySDR's headers, and the loading of the library."""

import ctypes
import re
import subprocess

import pytest

from polarsdr.io.soapy import library
from polarsdr.io.soapy.device import device_arguments
from tests.radios import load_test_radio

# How each type crosses the ABI: every pointer alike, and numbers by kind and size.
CHECKER = """
#include <SoapySDR/Device.h>
#include <SoapySDR/Logger.h>
#include <SoapySDR/Modules.h>
#include <SoapySDR/Version.h>
#include <type_traits>
template <class T> constexpr int kind() {
    if constexpr (std::is_void_v<T>) return 0;
    else return 100 * sizeof(T) + (std::is_pointer_v<T> ? 1 : std::is_floating_point_v<T> ? 2
                                   : std::is_class_v<T> ? 3 : std::is_signed_v<T> ? 4 : 5);
}
template <int...> struct Kinds {};
template <class R, class... A> Kinds<kind<R>(), kind<A>()...> kinds(R (*)(A...));
"""
CONSTANTS = re.findall(
    r"\w+", "TX RX END_BURST TIMEOUT STREAM_ERROR CORRUPTION OVERFLOW NOT_SUPPORTED UNDERFLOW"
)


def kind(ctype):
    if ctype is None:
        return 0
    letter = getattr(ctype, "_type_", None)
    if issubclass(ctype, ctypes.Structure):
        family = 3
    elif not isinstance(letter, str) or letter in "Pz":
        family = 1
    else:
        family = 2 if letter in "df" else 4 if letter.islower() else 5
    return 100 * ctypes.sizeof(ctype) + family


def test_the_binding_matches_the_headers():
    load_test_radio()  # which needs the same compiler and headers
    claims = [
        f"std::is_same_v<decltype(kinds({name})), Kinds<{', '.join(str(kind(t)) for t in types)}>>"
        for name, types in library.PROTOTYPES.items()
    ]
    claims += [f"SOAPY_SDR_{name} == {getattr(library, name)}" for name in CONSTANTS]
    for struct in (library.Range, library.Kwargs):
        claims += [
            f"offsetof(SoapySDR{struct.__name__}, {field}) == {getattr(struct, field).offset}"
            for field, _ in struct._fields_
        ]
    source = CHECKER + "".join(f"static_assert({claim});\n" for claim in claims)
    command = ["c++", "-std=c++17", "-fsyntax-only", "-xc++", "-"]
    compiled = subprocess.run(command, input=source, text=True, capture_output=True)
    assert compiled.returncode == 0, compiled.stderr


def test_a_missing_library_names_its_package(monkeypatch, tmp_path):
    monkeypatch.setenv(library.LIBRARY_VARIABLE, str(tmp_path / "absent.so"))
    with pytest.raises(ValueError, match=r"apt-get install .*libsoapysdr0\.8"):
        library.load.__wrapped__()


def test_another_abi_is_refused(monkeypatch, tmp_path):
    source = 'const char *SoapySDR_getABIVersion(void) { return "0.7"; }'
    command = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "old.so"]
    subprocess.run(command, input=source, text=True, check=True)
    monkeypatch.setenv(library.LIBRARY_VARIABLE, str(tmp_path / "old.so"))
    with pytest.raises(ValueError, match=r"ABI 0\.7"):
        library.load.__wrapped__()


def test_device_arguments():
    assert device_arguments("") == {}
    assert device_arguments("rtlsdr, serial = 01,") == {"driver": "rtlsdr", "serial": "01"}
    with pytest.raises(ValueError, match="key=value"):
        device_arguments("driver=rtlsdr,01")
