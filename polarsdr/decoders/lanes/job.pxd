"""The structures that pass between the lane kernel and its walkers.

A structure of eight 16-bit words for each path transposes to eight vectors.
"""
from libc.stdint cimport int16_t, uint8_t, uint16_t, uint32_t

from polarsdr.decoders.lanes.program_layout cimport Decision, Settings

cdef enum:
    MOST_LANES = 64
    DEAD = 0xFFFF  # the metric of a lane without a path, and a threshold that nothing reaches
    # Metrics further than this behind the best count as equal, so that they fit a sort key.
    COST_CAP = 1023
    HIGHEST_METRIC = 0x7000  # over the best, in a masked or a long list
    SPARE_SUMS = 4  # within a word, each level keeps its right child's sums in the next word
    CACHE_LINE = 64

# A path's own state, and then its frame's. A threshold is the least value that fails a rule's test.
cdef struct PathState:
    uint16_t metric
    uint16_t tally  # for the filter: its count of splits, or the unfrozen bit of its last
    uint16_t gate_threshold, filter_threshold, trim_threshold
    uint16_t cutoff, gain, ln2  # as in `Correction`

cdef enum:  # a frame's count is the sum over its lanes
    SPLITS, SPLIT_STEPS, SORTS, COPIES, PRUNED, TIMED_STEPS, UPDATES, PATH_BITS, WORK_WORDS

cdef enum:  # the form in which whole frames come
    FLOATS, BYTES, INTEGERS

cdef struct Outcome:
    uint16_t origin  # the path on entry that this one descends from
    uint16_t peak  # the most paths; if that is more than the width, the frame's results are void
    uint16_t cycles
    uint16_t spare[5]

cdef struct Job:
    const Settings* settings
    const uint8_t* ops
    const Decision* decisions  # NULL if there are none
    const uint16_t* feeds
    Py_ssize_t size, columns
    int distinct  # paths of an unmasked list, on entry and then on exit
    const char* upcoming  # the next frames' input, fetched a little at each node
    const char* upcoming_end
    int lines_per_node
    void* memory
    float* pruned_shares  # for each frame, the `list_size` largest shares pruned so far, falling

    const void* llrs[MOST_LANES]  # for each lane of a subtree, or for each whole frame
    float factors[MOST_LANES]  # for each whole frame of floats
    const void* states[MOST_LANES]
    const void* thresholds[MOST_LANES]  # the table's columns

    PathState states_out[MOST_LANES]
    Outcome outcomes[MOST_LANES]
    uint16_t work[MOST_LANES][WORK_WORDS]
    uint16_t* words  # each lane's codeword, in whole rows

cdef struct Walker:
    int width, slots, vector_bytes
    void (*subtree)(Job*) noexcept nogil
    bint (*load)(Job*, int form) noexcept nogil  # whole frames
    void (*whole)(Job*) noexcept nogil

cdef struct Totals:
    uint32_t work[WORK_WORDS]
    int peak, cycles

cdef struct LongJob:  # one whole frame
    const Settings* settings
    const uint8_t* ops
    const Decision* decisions
    const uint16_t* feeds
    const int16_t* channel
    const uint16_t* thresholds
    PathState state
    void* memory

    int count  # the paths at the end
    const uint16_t* metrics
    uint16_t* words  # their codewords, one after another
    Totals totals

cdef struct LongWalker:
    size_t (*memory_needed)(const Settings*) noexcept nogil
    void (*run)(LongJob*) noexcept nogil


cdef inline void* reserve(size_t* cursor, size_t size) noexcept nogil:
    """Reserve `size` bytes from the next cache line after `cursor`, and advance the cursor."""
    cdef size_t start = (cursor[0] + CACHE_LINE - 1) & -<size_t>CACHE_LINE
    cursor[0] = start + size
    return <void*>start


cdef inline Py_ssize_t words_in(Py_ssize_t size) noexcept nogil:
    """The 16-bit words that hold `size` bits."""
    return (size + 15) >> 4


cdef inline Py_ssize_t row_words_in(Py_ssize_t size) noexcept nogil:
    """The 16-bit words of a row of `size` bits, padded to a multiple of 8 words."""
    return (size + 127) >> 7 << 3


cdef inline uint16_t threshold_above(float value) noexcept nogil:
    """Return the least integer above `value`, or DEAD if no capped metric could reach it."""
    return <uint16_t>value + 1 if value < COST_CAP else DEAD
