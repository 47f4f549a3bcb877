# Schedules the search and the demodulation. A candidate is a position at which a frame may start,
# and it is tried once the samples reach far enough. All work is done in the order of the sample
# that allows it, so the output does not depend on how the input was cut.

cdef enum:
    MAX_CANDIDATES = 32
    RECENT_FRAMES = 64  # recent frames, whose positions need no second try
    # After a burst, the next is sought at the same frequency, in so many spans of so many symbols.
    GAP_SPANS = 4
    GAP_SPAN = 64

cdef enum CandidateStage:  # what a candidate waits for
    PREAMBLE_STAGE
    FRAME_STAGE
    GAP_STAGE  # a span after a burst, in which the same sender may begin the next

cdef double SAME_POSITION = 2  # symbols within which two candidates are the same
# A truncated pulse has sidelobes far from its carrier, which give false hits up to so many symbols
# early or late, and below this share of its power.
cdef double SIDELOBE_REACH = 14, SIDELOBE_POWER = 1e-3
cdef double SAME_CARRIER = 0.1  # symbol rates, within which no two senders could be told apart
cdef double SKIPPED = 8  # symbols of a frame, after which a search for the next may begin
cdef double MIN_PRESENT = 0.98  # the share of a frame that must lie before the stream's end
# A sync word found after a burst needs this quality, and this share of the last frame's. A weaker
# one is left to the full search.
cdef double GAP_QUALITY = 0.25, GAP_SHARE = 0.6
cdef double GAP_CLOCK_SIGMA = 5e-5  # added to the clock's sigma, in case the sender is another


cdef struct FrameCandidate:
    int64_t ready  # the sample index that it waits for
    Track track
    CandidateStage stage
    int gap_spans  # spans that may still be searched after the burst
    bint is_tracked  # it continues a sender's frames, and no search of the band found it
    bint looks_back  # the search found it, and may have missed the frame before


@cython.final
cdef class CandidateQueue(Workspace):
    """Runs the detector and the synchroniser over a stream, and collects their frames.

    After a frame, it looks only where the next is due, and then in the next 256 symbols at the same
    frequency. If none is there, the search resumes inside the last frame, so that a cut or false
    frame hides no true one. If the band `has_room` for other senders, the search also goes on
    during the modes' frames, and if it is `shared`, during those of link format 0 too.
    """

    cdef Detector detector
    cdef Synchroniser synchroniser
    cdef public bint has_room
    cdef bint shared
    cdef double sps
    cdef FrameCandidate candidates[MAX_CANDIDATES + 1]
    cdef ptrdiff_t count
    cdef Track recent[RECENT_FRAMES]  # the last frames
    cdef int64_t frames, earliest
    # A frame of link format 0 that overlaps the last frame must reach that one's log odds.
    cdef double overlap_end, overlap_log_odds
    cdef Detection *detections
    cdef float *llrs
    cdef float *points
    cdef ptrdiff_t max_rows, max_llrs
    cdef public ptrdiff_t rows, llr_count  # filled so far
    cdef public double stream_end
    cdef readonly int64_t window  # the sample index of the next window to search
    cdef readonly double carrier  # the frequency of the last `FOUND_CARRIER`, in cycles per sample

    def __init__(
        self, Detector detector, Synchroniser synchroniser, bint has_room, bint shared, detections,
        llrs, points,
    ):
        """Each frame gets a row of `detections` and of `points`.

        Its `llrs` follow the last frame's.
        """
        self.detector, self.synchroniser, self.sps = detector, synchroniser, synchroniser.sps
        self.has_room, self.shared = has_room, shared
        self.arrays += [detections, llrs, points]
        self.max_rows, self.max_llrs = len(detections), len(llrs)
        self.detections = <Detection *>writable(detections, self.max_rows * sizeof(Detection))
        self.points = <float *>writable(points, self.max_rows * 8 * CONSTELLATION_POINTS)
        self.llrs = floats_of(llrs)
        self.max_llrs -= max([synchroniser.layouts[i].n for i in range(FORMAT_0_LAYOUT + 1)])
        self.reset()

    def reset(self):
        """Begin a new stream."""
        self.count = self.rows = self.llr_count = self.window = self.frames = 0
        self.earliest = -<int64_t>ceil(SAME_POSITION * self.sps)
        self.stream_end, self.overlap_end = 1e300, -1e300
        self.detector.reset()

    def advance(self, array, int64_t origin):
        """Process the samples, which begin at index `origin`, and return the `Event` that stops it.
        """
        cdef const float *samples = const_floats_of(array)
        cdef int64_t end = origin + len(array) // 2
        cdef int event
        with nogil:
            event = self.work(samples, origin, end)
        if event < 0:
            raise ValueError("a candidate starts before the samples")
        return event

    cdef int work(self, const float *samples, int64_t origin, int64_t end) noexcept nogil:
        """The loop of `advance`. Returns -1 if it needs samples before `origin`."""
        cdef FrameCandidate candidate
        cdef ptrdiff_t first
        cdef int64_t horizon
        cdef bint concurrent
        while self.rows < self.max_rows and self.llr_count <= self.max_llrs:
            concurrent = self.searches_concurrently()
            first = self.next_ready(concurrent)
            horizon = min(end, self.candidates[first].ready - 1) if self.count else end
            if (concurrent or not self.count) and self.window + self.detector.after <= horizon:
                if self.window - self.detector.before < origin:
                    return -1
                if self.search(samples + 2 * (self.window - origin)):
                    return FOUND_CARRIER
                continue
            if not self.count or self.candidates[first].ready > end:
                return NEEDS_SAMPLES
            candidate = self.candidates[first]
            self.remove(first)
            if not candidate.track.frames and self.is_superseded(&candidate):
                continue
            if candidate.track.anchor - self.synchroniser.before < origin:
                return -1
            self.try_candidate(samples + 2 * (candidate.track.anchor - origin), &candidate)
        return OUTPUT_FULL

    cdef bint searches_concurrently(self) noexcept nogil:
        """Whether the search goes on while candidates wait."""
        cdef ptrdiff_t i
        if not self.has_room or self.shared:
            return self.has_room
        for i in range(self.count):
            if 0 <= self.candidates[i].track.layout < FORMAT_0_LAYOUT:
                return True
        return False

    cdef ptrdiff_t next_ready(self, bint concurrent) noexcept nogil:
        """The index of the candidate that is ready first, or -1.

        A tracked sender of link format 0 keeps others of that format waiting, since its frames do
        not name their sender.
        """
        cdef ptrdiff_t i, first = -1, locked = -1 if concurrent else self.tracked_format_0()
        for i in range(self.count):
            if locked >= 0 and i != locked and is_format_0(&self.candidates[i].track):
                continue
            if first < 0 or self.candidates[i].ready < self.candidates[first].ready:
                first = i
        return first

    cdef ptrdiff_t tracked_format_0(self) noexcept nogil:
        """The index of the candidate that tracks a sender of link format 0, or -1."""
        cdef ptrdiff_t i
        for i in range(self.count):
            if self.candidates[i].is_tracked and is_format_0(&self.candidates[i].track):
                return i
        return -1

    cdef void remove(self, ptrdiff_t position) noexcept nogil:
        cdef ptrdiff_t i
        self.count -= 1
        for i in range(position, self.count):
            self.candidates[i] = self.candidates[i + 1]

    cdef void add(self, FrameCandidate *candidate, CandidateStage stage) noexcept nogil:
        """Queue a candidate for a stage, ready when the samples of that stage have come."""
        cdef const Track *track = &candidate.track
        cdef const LayoutTables *layout = &self.synchroniser.layouts[max(track.layout, 0)]
        candidate.stage, candidate.ready = stage, track.anchor
        if stage == GAP_STAGE:
            candidate.ready += self.detector.needs_after(<ptrdiff_t>(GAP_SPAN * self.sps))
        else:
            candidate.ready += self.synchroniser.needs_after(
                layout.length if stage == FRAME_STAGE else layout.preamble
            )
        self.candidates[self.count] = candidate[0]
        self.count += 1

    cdef inline bint lie_within(
        self, double symbols, const Track *a, const Track *b
    ) noexcept nogil:
        """Whether two tracks start within so many symbols, and both or neither are of link format
        0.
        """
        return fabs(a.anchor - b.anchor) < symbols * self.sps and is_format_0(a) == is_format_0(b)

    cdef inline bint is_sidelobe(self, const Track *track, const Track *of) noexcept nogil:
        return (
            track.power < SIDELOBE_POWER * of.power and self.lie_within(SIDELOBE_REACH, track, of)
        )

    cdef bint is_duplicate(self, const Track *track, const Track *frame) noexcept nogil:
        """Whether the track is that frame itself, its mirror image, its sidelobe or its echo."""
        return self.lie_within(SAME_POSITION, track, frame) or self.is_sidelobe(track, frame) or (
            self.lie_within(SIDELOBE_REACH, track, frame)
            and fabs(track.frequency - frame.frequency) * self.sps < SAME_CARRIER
        )

    cdef FrameCandidate *waiting_at(self, const Track *track, bint is_tracked) noexcept nogil:
        """A waiting candidate of the same kind at the same position, or NULL."""
        cdef FrameCandidate *other
        cdef ptrdiff_t i
        for i in range(self.count):
            other = &self.candidates[i]
            if (
                other.is_tracked == is_tracked
                and self.lie_within(SAME_POSITION, track, &other.track)
            ):
                return other
        return NULL

    cdef bint is_superseded(self, FrameCandidate *candidate) noexcept nogil:
        """Whether to pass over a candidate in acquisition.

        It is dropped if a frame or a stronger candidate explains it. If a tracked frame is due at
        its position, it is queued again behind that one.
        """
        cdef const Track *track = &candidate.track
        cdef ptrdiff_t i
        cdef int64_t position = track.anchor
        if 0 <= track.layout < FORMAT_0_LAYOUT:  # its header outweighs a frame found inside it
            position += <int64_t>(self.synchroniser.layouts[track.layout].length * self.sps)
        if position < self.earliest:
            return True
        for i in range(min(self.frames, RECENT_FRAMES)):
            if self.is_duplicate(track, &self.recent[i]):
                return True
        for i in range(self.count):
            if self.is_sidelobe(track, &self.candidates[i].track):
                return True
        cdef FrameCandidate *due = NULL if candidate.is_tracked else self.waiting_at(track, True)
        if due:
            candidate.ready = due.ready + 1
            self.candidates[self.count] = candidate[0]
            self.count += 1
        return due != NULL

    cdef bint search(self, const float *samples) noexcept nogil:
        """Queue the next window's hits. True if it holds a carrier, and must be searched again."""
        cdef SearchHit *hit
        cdef FrameCandidate candidate
        cdef FrameCandidate *twin
        self.detector.search(samples, self.window, self.earliest - self.window)
        if self.detector.found and self.detector.hits[0].kind == CARRIER:
            self.carrier = self.detector.hits[0].frequency
            return True
        # A strong frame also shows faintly at other frequencies, such as its mirror image's.
        while self.detector.found and self.count < MAX_CANDIDATES:
            hit = self.detector.take_strongest()
            candidate = FrameCandidate(
                ready=0, track=track_to(hit, self.window, self.sps), stage=FRAME_STAGE,
                gap_spans=0, is_tracked=False, looks_back=True,
            )
            twin = self.waiting_at(&candidate.track, False)
            if twin and self.is_sidelobe(&twin.track, &candidate.track):
                self.remove(twin - self.candidates)
                twin = NULL
            if not twin:
                self.add(&candidate, FRAME_STAGE if hit.kind == FORMAT_0 else PREAMBLE_STAGE)
        self.window += self.detector.hop
        return False

    cdef void try_candidate(self, const float *samples, FrameCandidate *candidate) noexcept nogil:
        """Run the candidate's stage, and queue what follows from it."""
        cdef Track due = candidate.track
        if candidate.stage == GAP_STAGE:
            self.search_gap(samples, candidate)
            return
        if candidate.stage == FRAME_STAGE:
            if self.take_frame(samples, candidate):
                return
        elif self.synchroniser.read_preamble(samples, &candidate.track) and not (
            # After a burst of one frame, a gap is likelier than a poor sync word.
            is_format_0(&due) and candidate.gap_spans
            and candidate.track.quality < gap_threshold(&due) / 2
        ):
            self.add(candidate, FRAME_STAGE)
            if candidate.looks_back:
                self.look_back(&candidate.track)
            return
        if candidate.gap_spans:
            candidate.track = due
            self.add(candidate, GAP_STAGE)

    cdef void look_back(self, const Track *track) noexcept nogil:
        """Queue the position one frame before this track, which the search may have missed."""
        cdef double start = (
            track.start - self.synchroniser.layouts[track.layout].length * track.period
        )
        cdef FrameCandidate earlier = FrameCandidate(
            0, new_track(track.anchor, start, track.period, track.frequency, -1, track.power, 0),
            PREAMBLE_STAGE, 0, False, False,
        )
        if (
            earlier.track.anchor > self.overlap_end - SAME_POSITION * self.sps
            and self.count < MAX_CANDIDATES
        ):
            self.add(&earlier, PREAMBLE_STAGE)

    cdef void search_gap(self, const float *samples, FrameCandidate *candidate) noexcept nogil:
        """Seek the next burst at the last one's frequency, for a fraction of a full search's cost.
        """
        cdef Track due = candidate.track
        cdef ptrdiff_t span = <ptrdiff_t>(GAP_SPAN * self.sps)
        cdef bint format_0 = is_format_0(&due)
        cdef SearchHit *hit
        self.detector.found = 0
        self.detector.find_sync(samples, 0, span, due.frequency, format_0, not format_0, False)
        candidate.gap_spans -= 1
        if self.detector.found:
            hit = self.detector.take_strongest()
            if hit.quality > gap_threshold(&due):
                candidate.track, candidate.gap_spans = track_to(hit, due.anchor, due.period), 0
                candidate.track.clock_variance = due.clock_variance + GAP_CLOCK_SIGMA**2
                self.add(candidate, FRAME_STAGE if format_0 else PREAMBLE_STAGE)
                return
        if candidate.gap_spans:
            candidate.track.anchor += span
            self.add(candidate, GAP_STAGE)

    cdef bint take_frame(self, const float *samples, FrameCandidate *candidate) noexcept nogil:
        """Demodulate a candidate, write its output, and queue its successor.

        False if it is no frame.
        """
        cdef const Track *track = &candidate.track
        cdef const LayoutTables *layout = &self.synchroniser.layouts[track.layout]
        cdef const Detection *frame = &self.synchroniser.frame
        cdef bint format_0 = is_format_0(track)
        cdef double threshold = 0
        if format_0 and not candidate.is_tracked and track.anchor < self.overlap_end:
            threshold = self.overlap_log_odds
        if track.anchor + MIN_PRESENT * layout.length * self.sps > self.stream_end:
            return False
        if not self.synchroniser.demodulate(samples, track, threshold):
            return False
        self.detections[self.rows] = frame[0]
        self.synchroniser.write(
            self.llrs + self.llr_count, self.points + 2 * CONSTELLATION_POINTS * self.rows
        )
        self.rows, self.llr_count = self.rows + 1, self.llr_count + layout.n
        self.recent[self.frames % RECENT_FRAMES], self.frames = track[0], self.frames + 1
        self.overlap_end, self.overlap_log_odds = frame.end, min(frame.log_odds, SURE_ODDS)

        cdef bint alone = not self.searches_concurrently() if format_0 else not self.has_room
        if alone:
            while format_0 and self.tracked_format_0() >= 0:
                self.remove(self.tracked_format_0())
            self.earliest = max(self.earliest, <int64_t>(frame.start + SKIPPED * self.sps))
            self.window = max(self.window, self.earliest - self.earliest % self.detector.hop)
        # Only after a frame that is known to be whole may the search inside it be left out.
        candidate.gap_spans, candidate.looks_back = 0, False
        if not frame.distortions & (FADE | JUMP) and (layout.has_pilots or not track.frames):
            candidate.gap_spans = min(GAP_SPANS, (layout.length - layout.preamble) // GAP_SPAN)
        candidate.track, candidate.is_tracked = self.synchroniser.next_track(), True
        self.add(candidate, PREAMBLE_STAGE)
        return True


cdef inline bint is_format_0(const Track *track) noexcept nogil:
    return track.layout == FORMAT_0_LAYOUT


cdef inline double gap_threshold(const Track *track) noexcept nogil:
    """The least quality of a sync word in the gap after this track's frame."""
    return max(GAP_QUALITY, GAP_SHARE * track.quality)


cdef inline Track track_to(const SearchHit *hit, int64_t index, double period) noexcept nogil:
    """A track for acquisition, from a hit in the window at sample `index`."""
    cdef int layout = FORMAT_0_LAYOUT if hit.kind == FORMAT_0 else -1
    return new_track(
        index, hit.position, period, hit.frequency, layout, hit.power, hit.quality
    )
