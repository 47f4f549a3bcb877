# Whether a frame's LLRs, less those that are zero or NaN, leave only one payload possible.
#
# Most frames pass by their count of erasures, or by successive cancellation on the erasures alone.
# The rest are solved for, as in Coşkun, Neu and Pfister's inactivation decoding: each bit that must
# be guessed is an unknown, and each frozen bit and CRC bit is an equation.

# A form is a sum of unknowns, with a bit for each. No list could follow more than 64 at once.
cdef struct Solution:
    const ErasureCode* code
    const uint8_t* next_terms
    uint64_t* forms  # of u, then of x, then of the LLRs at each level
    uint64_t unknowns
    bint overflowed


cdef inline bint is_erased(const char* llrs, bint floats, Py_ssize_t i) noexcept nogil:
    if floats:
        return ((<const uint32_t*>llrs)[i] & 0x7FFFFFFF) - <uint32_t>1 >= <uint32_t>INFINITE
    return llrs[i] == 0


cdef bint determines(const ErasureCode* code, const char* llrs, bint floats) noexcept nogil:
    cdef Py_ssize_t n = code.n, i
    cdef int erased = 0
    if floats:
        for i in range(n):
            erased += is_erased(llrs, True, i)
    else:
        for i in range(n):
            erased += is_erased(llrs, False, i)
    if erased <= code.tolerated:
        return True
    cdef uint64_t* forms = <uint64_t*>malloc(34 * n + 64)
    if forms == NULL:
        return False
    cdef uint8_t* gaps = <uint8_t*>(forms + 4 * n)
    memset(gaps + n, 0, 64)
    for i in range(n):
        gaps[i] = is_erased(llrs, floats, i)
    cdef bint answer = needs_no_guess(code, gaps, forms) or is_solvable(code, gaps, forms)
    free(forms)
    return answer


cdef bint needs_no_guess(const ErasureCode* code, const uint8_t* gaps, uint64_t* words) noexcept nogil:
    cdef Py_ssize_t count = (code.n + 63) >> 6, span = count >> 1, i
    cdef uint64_t eight, low, high, mask, guesses = 0
    for i in range(8 * count):
        memcpy(&eight, gaps + 8 * i, 8)
        (<uint8_t*>words)[i] = eight * 0x0102040810204080ULL >> 56
    while span:
        for i in range(count):
            if not i & span:
                low, high = words[i], words[i + span]
                words[i], words[i + span] = low | high, low & high
        span >>= 1
    span, mask = 32, 0xFFFFFFFFULL
    while span:
        for i in range(count if span < code.n else 0):
            low, high = words[i] & mask, words[i] >> span & mask
            words[i] = low | high | (low & high) << span
        span >>= 1
        mask ^= mask << span
    for i in range(count):
        guesses |= words[i] & code.unfrozen[i]
    return not guesses


cdef bint is_solvable(const ErasureCode* code, uint8_t* gaps, uint64_t* forms) noexcept nogil:
    cdef Py_ssize_t n = code.n, row
    cdef Solution solution = Solution(code, code.parity_terms, forms, 0, False)
    memset(forms, 0, 32 * n)
    solve(&solution, 0, n, gaps, forms + 2 * n)
    for row in range(code.check_count):
        impose(&solution, sum_of(forms + n * code.systematic, code.checks + row * n, n))
    return not (solution.unknowns or solution.overflowed)


cdef void solve(
    Solution* solution, Py_ssize_t start, Py_ssize_t size, uint8_t* gaps, uint64_t* forms
) noexcept nogil:
    cdef const ErasureCode* code = solution.code
    cdef Py_ssize_t half = size >> 1, i
    cdef uint64_t* word = solution.forms + code.n + start
    if solution.overflowed:
        return
    if size == 1:
        if code.roles[start] == UNFROZEN_BIT:
            word[0] = ~solution.unknowns & solution.unknowns + 1 if gaps[0] else forms[0]
            solution.overflowed = gaps[0] and not word[0]
            solution.unknowns |= word[0]
        elif code.roles[start] == PARITY_BIT:
            word[0] = sum_of(solution.forms, solution.next_terms, start)
            solution.next_terms += code.n
        solution.forms[start] = word[0]
        if not gaps[0]:
            impose(solution, forms[0] ^ word[0])
        return
    for i in range(half):
        gaps[size + i], forms[size + i] = gaps[i] | gaps[half + i], forms[i] ^ forms[half + i]
    solve(solution, start, half, gaps + size, forms + size)
    for i in range(half):
        gaps[size + i] = gaps[i] & gaps[half + i]
        forms[size + i] = forms[i] ^ word[i] if gaps[half + i] else forms[half + i]
    solve(solution, start + half, half, gaps + size, forms + size)
    for i in range(half):
        word[i] ^= word[half + i]


cdef inline uint64_t sum_of(const uint64_t* forms, const uint8_t* terms, Py_ssize_t n) noexcept nogil:
    cdef uint64_t total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total ^= forms[i] & -<uint64_t>terms[i]
    return total


cdef void impose(Solution* solution, uint64_t zero) noexcept nogil:
    """Express one unknown by the others, which frees its bit."""
    cdef uint64_t settled = zero & -zero
    cdef uint64_t* forms = solution.forms
    cdef Py_ssize_t i
    for i in range(4 * solution.code.n if zero else 0):
        forms[i] ^= zero if forms[i] & settled else 0
    solution.unknowns ^= settled


cdef class Erasures:
    cdef ErasureCode code
    cdef tuple tables  # keeps the bytes behind the pointers alive

    def __init__(self, tolerated, systematic, roles, unfrozen, parity_terms, checks):
        self.tables = roles, unfrozen, parity_terms, checks
        self.code = ErasureCode(
            len(roles), tolerated, len(checks) // len(roles), systematic,
            <const uint8_t*>address(roles), <const uint64_t*>address(unfrozen),
            <const uint8_t*>address(parity_terms), <const uint8_t*>address(checks),
        )

    def overrule(self, llrs, verdicts):
        cdef Py_ssize_t frames = len(llrs), frame
        cdef Batch batch = batch_of(llrs, self.code.n)
        cdef uint8_t* passed = <uint8_t*>writable(verdicts, frames)
        with nogil:
            for frame in range(frames):
                passed[frame] = passed[frame] and determines(
                    &self.code, batch.llrs + frame * batch.frame_bytes, batch.floats
                )
