# Whether a frame's LLRs, less those that are zero or NaN, leave only one payload possible.
#
# Most frames pass by their count of erasures, or by successive cancellation on the erasures alone.
# The rest are solved for, as in Coşkun, Neu and Pfister's inactivation decoding: each bit that must
# be guessed is an unknown, and each frozen bit and CRC bit is an equation.

# A form is a linear combination of the unknowns over GF(2), with a bit for each. More than 64
# unknowns at once count as undetermined, since no list could follow them.
cdef struct Solution:
    const ErasureCode* code
    const uint8_t* next_terms
    uint64_t* forms  # of u, then of x, then of the LLRs at each level
    uint64_t unknowns
    bint overflowed


cdef inline bint is_erased(const char* llrs, bint floats, Py_ssize_t i) noexcept nogil:
    """Whether LLR i is zero or NaN."""
    if floats:
        return ((<const uint32_t*>llrs)[i] & 0x7FFFFFFF) - <uint32_t>1 >= <uint32_t>INFINITE
    return llrs[i] == 0


cdef bint determines_payload(const ErasureCode* code, const char* llrs, bint floats) noexcept nogil:
    """Whether a frame's unerased LLRs leave only one payload possible."""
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
    # 4n forms, 2n erasure flags, and padding to a whole word of flags.
    cdef uint64_t* forms = <uint64_t*>malloc(34 * n + 64)
    if forms == NULL:
        return False
    cdef uint8_t* erasures = <uint8_t*>(forms + 4 * n)
    memset(erasures + n, 0, 64)
    for i in range(n):
        erasures[i] = is_erased(llrs, floats, i)
    cdef bint answer = needs_no_guess(code, erasures, forms) or is_solvable(code, erasures, forms)
    free(forms)
    return answer


cdef bint needs_no_guess(const ErasureCode* code, const uint8_t* erasures, uint64_t* words) noexcept nogil:
    """Whether SC on the erasure channel leaves no unfrozen bit erased."""
    cdef Py_ssize_t count = (code.n + 63) >> 6, span = count >> 1, i
    cdef uint64_t eight, low, high, mask, guesses = 0
    for i in range(8 * count):
        memcpy(&eight, erasures + 8 * i, 8)
        (<uint8_t*>words)[i] = eight * 0x0102040810204080ULL >> 56  # packs 8 flags into a byte
    while span:
        for i in range(count):
            if not i & span:
                low, high = words[i], words[i + span]
                words[i], words[i + span] = low | high, low & high
        span >>= 1
    span, mask = 32, 0xFFFFFFFFULL
    while span:
        if span < code.n:
            for i in range(count):
                low, high = words[i] & mask, words[i] >> span & mask
                words[i] = low | high | (low & high) << span
        span >>= 1
        mask ^= mask << span
    for i in range(count):
        guesses |= words[i] & code.unfrozen[i]
    return not guesses


cdef bint is_solvable(const ErasureCode* code, uint8_t* erasures, uint64_t* forms) noexcept nogil:
    """Whether the frozen bits and the CRC determine every bit that SC must guess."""
    cdef Py_ssize_t n = code.n, row
    cdef Solution solution = Solution(code, code.parity_terms, forms, 0, False)
    memset(forms, 0, 32 * n)
    solve(&solution, 0, n, erasures, forms + 2 * n)
    cdef const uint64_t* checked = forms + n if code.systematic else forms
    for row in range(code.check_count):
        eliminate(&solution, sum_of(checked, code.checks + row * n, n))
    return not (solution.unknowns or solution.overflowed)


cdef void solve(
    Solution* solution, Py_ssize_t start, Py_ssize_t size, uint8_t* erasures, uint64_t* forms
) noexcept nogil:
    """Run SC on linear forms, over the `size` bits of u from `start`."""
    cdef const ErasureCode* code = solution.code
    cdef Py_ssize_t half = size >> 1, i
    cdef uint64_t* word = solution.forms + code.n + start
    if solution.overflowed:
        return
    if size == 1:
        if code.roles[start] == UNFROZEN_BIT:
            word[0] = ~solution.unknowns & solution.unknowns + 1 if erasures[0] else forms[0]
            solution.overflowed = erasures[0] and not word[0]
            solution.unknowns |= word[0]
        elif code.roles[start] == PARITY_BIT:
            word[0] = sum_of(solution.forms, solution.next_terms, start)
            solution.next_terms += code.n
        solution.forms[start] = word[0]
        if not erasures[0]:
            eliminate(solution, forms[0] ^ word[0])
        return
    for i in range(half):
        erasures[size + i], forms[size + i] = erasures[i] | erasures[half + i], forms[i] ^ forms[half + i]
    solve(solution, start, half, erasures + size, forms + size)
    for i in range(half):
        erasures[size + i] = erasures[i] & erasures[half + i]
        forms[size + i] = forms[i] ^ word[i] if erasures[half + i] else forms[half + i]
    solve(solution, start + half, half, erasures + size, forms + size)
    for i in range(half):
        word[i] ^= word[half + i]


cdef inline uint64_t sum_of(const uint64_t* forms, const uint8_t* terms, Py_ssize_t n) noexcept nogil:
    cdef uint64_t total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total ^= forms[i] & -<uint64_t>terms[i]
    return total


cdef void eliminate(Solution* solution, uint64_t zero) noexcept nogil:
    """Use the equation `zero` = 0 to eliminate one unknown, which frees its bit."""
    cdef uint64_t pivot = zero & -zero
    cdef uint64_t* forms = solution.forms
    cdef Py_ssize_t i
    if not zero:
        return
    for i in range(4 * solution.code.n):
        forms[i] ^= zero if forms[i] & pivot else 0
    solution.unknowns ^= pivot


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

    def reject_erased(self, llrs, crc_ok):
        cdef Py_ssize_t frames = len(llrs), frame
        cdef Batch batch = batch_of(llrs, self.code.n)
        cdef uint8_t* passed = <uint8_t*>writable(crc_ok, frames)
        with nogil:
            for frame in range(frames):
                passed[frame] = passed[frame] and determines_payload(
                    &self.code, batch.llrs + frame * batch.frame_bytes, batch.floats
                )
