"""Radios, through the C API of SoapySDR."""
