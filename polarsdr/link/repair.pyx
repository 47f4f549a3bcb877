"""The Reed-Solomon erasure code of docs/repair-code.md, by the additive FFT over GF(2^16).

S.-J. Lin, W.-H. Chung and Y. S. Han, "Novel polynomial basis and its application to Reed-Solomon
erasure codes", FOCS 2014. Their basis polynomial X_i is the product of s_j over the bits j of i,
where s_j vanishes on the points below 2^j. In a Cantor basis s_j(x) is x >> j, and s_j' is 1.

A row holds one shard, padded to whole blocks. Each column of elements is a codeword of its own.
The transforms cover only as many points as a code uses, so small codes are cheap.
"""
from libc.stdint cimport int32_t, uint8_t, uint16_t, uint64_t, uintptr_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from polarsdr.base.arrays cimport readable, writable

cdef extern from "repair.h" nogil:
    enum: BLOCK_BYTES, HALF_BLOCK
    ctypedef struct products:
        uint8_t bytes[4][2][16]
    void add_products(products *sum, const products *a, const products *b)
    void add_rows(uint8_t *a, const uint8_t *b, size_t size)
    void scale_rows(uint8_t *a, size_t size, const products *factor)
    void butterflies(uint8_t *a, uint8_t *b, size_t size, const products *factor)
    void inverse_butterflies(uint8_t *a, uint8_t *b, size_t size, const products *factor)

from numpy import ascontiguousarray, dtype, empty, intp

cdef object BYTE = dtype("uint8")

cdef enum:
    BITS = 16
    POINTS = 1 << BITS
    PERIOD = POINTS - 1  # of the generator's powers
    MAX_DATA_SHARDS = POINTS // 2  # so that as many points are left for repair
    POLYNOMIAL = 0x1002D

cdef uint16_t[BITS] CANTOR_BASIS = [
    0x0001, 0xACCA, 0x3C0E, 0x163E, 0xC582, 0xED2E, 0x914C, 0x4012,
    0x6C98, 0x10D8, 0x6A72, 0xB900, 0xFDB8, 0xFB34, 0xFF38, 0x991E,
]

cdef uint16_t[POINTS] logarithm  # that of 0 is kept as 0
cdef uint16_t[PERIOD] power
cdef products[2][256] byte_products  # of a constant's low byte, and of its high byte


cdef void fill_logarithms():
    exponents = bytearray(POINTS * sizeof(uint16_t))  # by polynomial
    cdef uint16_t *exponent_of = <uint16_t *>writable(exponents, len(exponents))
    cdef unsigned exponent, number, bit, polynomial = 1
    for exponent in range(PERIOD):
        exponent_of[polynomial] = exponent
        polynomial <<= 1
        if polynomial >= POINTS:
            polynomial ^= POLYNOMIAL
    for number in range(1, POINTS):
        polynomial = 0
        for bit in range(BITS):
            if number >> bit & 1:
                polynomial ^= CANTOR_BASIS[bit]
        logarithm[number] = exponent_of[polynomial]
        power[logarithm[number]] = number


cdef void fill_products() noexcept:
    cdef unsigned half, byte, place, nibble, exponent
    cdef uint16_t product
    for half in range(2):
        for byte in range(1, 256):
            for place in range(4):
                for nibble in range(1, 16):
                    exponent = logarithm[byte << 8 * half] + logarithm[nibble << 4 * place]
                    product = power[exponent % PERIOD]
                    byte_products[half][byte].bytes[place][0][nibble] = product & 255
                    byte_products[half][byte].bytes[place][1][nibble] = product >> 8


fill_logarithms()
fill_products()


cdef inline void products_of(size_t constant, products *out) noexcept nogil:
    add_products(out, &byte_products[0][constant & 255], &byte_products[1][constant >> 8])


cdef inline size_t power_of_two_from(size_t count) noexcept nogil:
    cdef size_t size = 1
    while size < count:
        size *= 2
    return size


cdef void evaluate(
    uint8_t *rows, size_t width, size_t count, size_t origin, size_t first, size_t end
) noexcept nogil:
    """The additive FFT: from `count` coefficients to the values at as many points from `origin`.

    `count` divides `origin`. Only the points from `first` to before `end` are computed.
    """
    cdef size_t half = count // 2
    cdef uint8_t *upper = rows + half * width
    cdef products factor
    if not half or end <= origin or origin + count <= first:
        return
    if origin:
        products_of(origin // half, &factor)
        butterflies(rows, upper, half * width, &factor)
    else:
        add_rows(upper, rows, half * width)
    if half > 1:
        evaluate(rows, width, half, origin, first, end)
        evaluate(upper, width, half, origin + half, first, end)


cdef void interpolate(
    uint8_t *rows, size_t width, size_t count, size_t origin, size_t end
) noexcept nogil:
    """The inverse of `evaluate`. The values must be zero from the point `end` on."""
    cdef size_t half = count // 2
    cdef uint8_t *upper = rows + half * width
    cdef products factor
    if not half or end <= origin:
        return
    if half > 1:
        interpolate(rows, width, half, origin, end)
        interpolate(upper, width, half, origin + half, end)
    if origin:
        products_of(origin // half, &factor)
        inverse_butterflies(rows, upper, half * width, &factor)
    else:
        add_rows(upper, rows, half * width)


cdef void add_derivative(uint8_t *rows, size_t width, size_t count, size_t kept) noexcept nogil:
    """Add the formal derivative g' to the polynomial g, in its first `kept` coefficients."""
    cdef size_t half = count // 2
    if not half:
        return
    add_derivative(rows, width, half, kept)
    add_rows(rows, rows + half * width, min(half, kept) * width)
    if kept > half:
        add_derivative(rows + half * width, width, half, kept)


cdef void walsh_transform(uint64_t *values, size_t count) noexcept nogil:
    """The Walsh-Hadamard transform, in place and modulo 2^64."""
    cdef size_t span = 1, start, i
    while span < count:
        start = 0
        while start < count:
            for i in range(start, start + span):
                values[i], values[i + span] = (
                    values[i] + values[i + span], values[i] - values[i + span]
                )
            start += 2 * span
        span *= 2


cdef void evaluate_locator(uint64_t *erased, uint64_t *scratch, size_t count) noexcept nogil:
    """Evaluate the erasure locator: from 1 at each erased point e, to log Π(x + e), e ≠ x, at each
    x.

    That is a convolution over XOR. Its terms may wrap, since the result fits in 48 bits.
    """
    cdef size_t x
    for x in range(count):
        scratch[x] = logarithm[x]
    walsh_transform(scratch, count)
    walsh_transform(erased, count)
    for x in range(count):
        erased[x] *= scratch[x]
    walsh_transform(erased, count)
    for x in range(count):
        erased[x] = erased[x] // count % PERIOD


cdef inline void shard_to_row(const uint8_t *shard, size_t size, uint8_t *row) noexcept nogil:
    cdef size_t whole = size - size % BLOCK_BYTES, half = size % BLOCK_BYTES // 2
    memcpy(row, shard, whole + half)
    memcpy(row + whole + HALF_BLOCK, shard + whole + half, half)


cdef inline void row_to_shard(const uint8_t *row, size_t size, uint8_t *shard) noexcept nogil:
    cdef size_t whole = size - size % BLOCK_BYTES, half = size % BLOCK_BYTES // 2
    memcpy(shard, row, whole + half)
    memcpy(shard + whole + half, row + whole + HALF_BLOCK, half)


cdef class ShardRows:
    """Zeroed rows for shards of `size` bytes, each at the start of a cache line."""

    cdef void *memory
    cdef uint8_t *start
    cdef size_t width

    def __cinit__(self, size_t count, size_t size):
        self.width = (size + BLOCK_BYTES - 1) // BLOCK_BYTES * BLOCK_BYTES
        self.memory = calloc(count * self.width + BLOCK_BYTES, 1)
        if not self.memory:
            raise MemoryError
        self.start = <uint8_t *>self.memory + -<uintptr_t>self.memory % BLOCK_BYTES

    def __dealloc__(self):
        free(self.memory)


cdef Py_ssize_t checked_size(Py_ssize_t rows, shards) except -1:
    """The size of each shard. Raises ValueError unless the code and the array are valid."""
    cdef tuple shape = shards.shape
    if not 1 <= rows <= MAX_DATA_SHARDS:
        raise ValueError(f"a code has 1 to {MAX_DATA_SHARDS} data shards, not {rows}")
    if shards.dtype != BYTE or len(shape) != 2 or <Py_ssize_t>shape[1] % 2:
        raise ValueError(
            f"shards are rows of an even number of uint8, not {shape} of {shards.dtype}"
        )
    return shape[1]


def encode(data, Py_ssize_t count, Py_ssize_t first):
    """As `reed_solomon.encode`."""
    data = ascontiguousarray(data)
    cdef size_t rows = len(data), size = checked_size(rows, data), i
    if count < 0 or first < 0:
        raise ValueError(f"count and first must not be negative, but are {count} and {first}")
    cdef size_t degree = power_of_two_from(rows), point = degree + first, end = point + count
    if end > POINTS:
        raise ValueError(f"{rows} shards have at most {POINTS - degree} repair shards")
    cdef const uint8_t *shards = <const uint8_t *>readable(data, rows * size)
    out = empty((count, size), BYTE)
    cdef uint8_t *repairs = <uint8_t *>writable(out, count * size)
    cdef size_t origin = point - point % degree
    cdef ShardRows work = ShardRows(2 * degree if end > origin + degree else degree, size)
    cdef size_t width = work.width
    cdef uint8_t *values
    with nogil:
        for i in range(rows):
            shard_to_row(shards + i * size, size, work.start + i * width)
        interpolate(work.start, width, degree, 0, rows)
        while point < end:
            values = work.start
            if end > origin + degree:  # the coefficients are needed again
                values += degree * width
                memcpy(values, work.start, degree * width)
            evaluate(values, width, degree, origin, point, end)
            while point < min(end, origin + degree):
                row_to_shard(values + (point - origin) * width, size, repairs)
                point, repairs = point + 1, repairs + size
            origin += degree
    return out


def decode(Py_ssize_t data_count, numbers, shards):
    """As `reed_solomon.decode`.

    With the locator L of the erased points, g = f·L is known everywhere, and f = g'/L' at them.
    """
    numbers, shards = ascontiguousarray(numbers, intp), ascontiguousarray(shards)
    cdef size_t rows = data_count, size = checked_size(data_count, shards)
    cdef size_t given = len(shards), i, x
    if len(numbers) != given:
        raise ValueError(f"{given} shards need as many numbers, not {len(numbers)}")
    out = empty((rows, size), BYTE)
    cdef size_t degree = power_of_two_from(rows), end = degree, known = 0
    cdef const Py_ssize_t *number = <const Py_ssize_t *>readable(numbers, given * sizeof(size_t))
    cdef const uint8_t *held = <const uint8_t *>readable(shards, given * size)
    cdef uint8_t *data = <uint8_t *>writable(out, rows * size)
    for i in range(given):
        if not 0 <= number[i] < <Py_ssize_t>(POINTS - degree + rows):
            raise ValueError(f"a code of {rows} shards has no shard number {number[i]}")
        end = max(end, number[i] + degree - rows + 1)

    # Which of the given shards lies at each point, counted from 1.
    sources = bytearray(end * sizeof(int32_t))
    cdef int32_t *source = <int32_t *>writable(sources, end * sizeof(int32_t))
    for i in range(given):
        x = number[i]
        source[x if x < rows else x + degree - rows] = i + 1
    for x in range(end):
        if source[x]:
            known += 1
            if x < rows:
                memcpy(data + x * size, held + (source[x] - 1) * size, size)
            if known == rows:
                end = x + 1
                break
    else:
        raise ValueError(f"{rows} different shards are needed, and {known} were given")
    if end == rows:
        return out

    cdef size_t count = power_of_two_from(end), first_lost = 0, end_of_lost = rows
    locators = bytearray(2 * count * sizeof(uint64_t))
    cdef uint64_t *locator = <uint64_t *>writable(locators, 2 * count * sizeof(uint64_t))
    cdef ShardRows work = ShardRows(count, size)
    cdef size_t width = work.width
    cdef uint8_t *row
    cdef products factor
    with nogil:
        for x in range(count):
            locator[x] = x >= end or not (source[x] or rows <= x < degree)
        evaluate_locator(locator, locator + count, count)
        for x in range(end):
            if source[x]:
                row = work.start + x * width
                shard_to_row(held + (source[x] - 1) * size, size, row)
                products_of(power[locator[x]], &factor)
                scale_rows(row, width, &factor)
        interpolate(work.start, width, count, 0, end)
        # Below `degree` the later basis polynomials vanish, and at an erased point so does g.
        add_derivative(work.start, width, count, degree)
        while source[first_lost]:
            first_lost += 1
        while source[end_of_lost - 1]:
            end_of_lost -= 1
        evaluate(work.start, width, degree, 0, first_lost, end_of_lost)
        for x in range(first_lost, end_of_lost):
            if not source[x]:
                row = work.start + x * width
                products_of(power[(PERIOD - locator[x]) % PERIOD], &factor)
                scale_rows(row, width, &factor)
                row_to_shard(row, size, data + x * size)
    return out
