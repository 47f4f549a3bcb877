"""Keeps DC from passing as frames.

With most codes a payload of zeros is sent as a constant level, so a constant input passes the CRC.
Such a frame is good only if something else shows that it was sent.
"""
from libc.math cimport fabs, fmin, isfinite, log10, sqrt
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcmp

from polarsdr.base.arrays cimport readable, writable
from polarsdr.stream.row_layout cimport FAILED, Row

import numpy as np

from polarsdr.decoders.decoder import Decoder

# A sync word of 32 bits reaches this at an Es/N0 of -2 dB, and noise on DC about once in 10^7.
cdef double MIN_SYNC_QUALITY = 0.75
# A frame continues the signal before it if their levels and their Es/N0 agree within this,
# and the Es/N0 also within four standard deviations of its estimate, which are this over sqrt(n).
cdef double TOLERANCE_DB = 1.5, ESTIMATE_SPREAD_DB = 37
cdef double CLEAN_DB = 30  # all that is above this Es/N0 counts as free of noise


def constant_payloads(code):
    decoder = Decoder(code)
    result = decoder.decode(np.repeat(np.float32([[8], [-8]]), code.n, axis=1))
    return np.unique(result.bits[result.crc_ok], axis=0)


cdef class ConstantFrames:
    cdef readonly Py_ssize_t refused
    cdef bytes payloads
    cdef Py_ssize_t n, width
    cdef double level_db, esn0_db
    cdef bint has_signal

    def __init__(self, code):
        self.payloads = np.packbits(constant_payloads(code), axis=1).tobytes()
        self.n, self.width = code.n, (code.k + 7) // 8

    def check(self, frames, declared):
        array = frames.rows
        cdef Py_ssize_t count = len(array), frame, before = self.refused
        cdef Row *rows = <Row *>writable(array, count * sizeof(Row))
        cdef const uint8_t *found = <const uint8_t *>readable(frames.payloads, count * self.width)
        cdef const int32_t *lengths = <const int32_t *>readable(declared, count * sizeof(int32_t))
        cdef Row *row
        for frame in range(count):
            row = rows + frame
            # Receivers that name a mode remove DC themselves, and the test needs a level.
            if not row.crc_ok or row.mode or not isfinite(row.level_dbfs):
                continue
            if (
                not self.is_constant(found + frame * self.width)
                or (lengths != NULL and lengths[frame] >= 0)
                or row.bit_errors == 0
                or row.sync_quality >= MIN_SYNC_QUALITY
                or self.continues_signal(row, frames.llrs[frame])
            ):
                self.has_signal, self.level_db, self.esn0_db = True, row.level_dbfs, row.esn0_db
            else:
                row.crc_ok, row.status, self.has_signal = False, FAILED, False
                self.refused += 1
        return self.refused > before

    cdef bint is_constant(self, const uint8_t *payload):
        cdef const char *known = self.payloads
        cdef Py_ssize_t i
        for i in range(len(self.payloads) // self.width):
            if memcmp(payload, known + i * self.width, self.width) == 0:
                return True
        return False

    cdef bint continues_signal(self, const Row *row, llrs) except -1:
        if not self.has_signal or fabs(row.level_dbfs - self.level_db) > TOLERANCE_DB:
            return False
        values = np.ascontiguousarray(llrs, np.float32)
        cdef const float *llr = <const float *>readable(values, self.n * sizeof(float))
        cdef double count = 0, first = 0, second = 0
        cdef Py_ssize_t i
        for i in range(self.n):
            if isfinite(llr[i]):
                count, first, second = count + 1, first + llr[i], second + <double>llr[i] * llr[i]
        cdef double noise = second * count - first * first, esn0_db = CLEAN_DB
        if noise > 0:
            esn0_db = fmin(10 * log10(first * first / (2 * noise)), CLEAN_DB)
        return fabs(esn0_db - fmin(self.esn0_db, CLEAN_DB)) <= TOLERANCE_DB + ESTIMATE_SPREAD_DB / sqrt(self.n)
