#!/bin/sh
# Installs the Debian packages named, or else all that the tests need.
# Without root, it prints the line to run.
set -eu

all="chromium direwolf g++ gnuradio iverilog libsimde-dev libsoapysdr-dev"
all="$all texlive-latex-base texlive-pictures"
for radio in airspy hackrf rtlsdr; do
    all="$all lib$radio-dev soapysdr0.8-module-$radio"
done
wanted="${*:-$all}"

if ! command -v dpkg-query >/dev/null; then
    echo "Some parts need what these Debian packages hold: $wanted"
    exit 0
fi

missing=""
for package in $wanted; do
    dpkg-query --show --showformat='${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
        missing="$missing $package"
done
[ -n "$missing" ] || exit 0

# The recommended packages include SoapySDR modules that probe or listen on the network.
install="apt-get install --yes --no-install-recommends$missing"
if [ "$(id -u)" -ne 0 ]; then
    echo "Packages are missing, and tests that need them will skip. Run: sudo $install"
    exit 0
fi
export DEBIAN_FRONTEND=noninteractive
apt-get update -qq && $install -qq >/dev/null ||
    echo "This failed, so what needs these packages cannot run: $install"
