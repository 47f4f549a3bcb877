# The places at which a frame may start, each tried when the samples reach far enough. All work is
# done in the order in which samples came to allow it, so it does not depend on how they were cut.

cdef enum:
    MOST_CANDIDATES = 32
    REMEMBERED = 64  # frames, whose places need no second try
    STRETCH = 64  # symbols in which the next burst is sought at a time
    STRETCHES = 4

cdef enum Stage:  # what a candidate waits for
    PREAMBLE_STAGE
    FRAME_STAGE
    GAP_STAGE  # a stretch after a burst, in which the same sender may begin the next

cdef double NEAR = 2  # symbols between two places that are the same
# A pulse's cut-off ends show faintly far from its frequency, so many symbols early or late.
cdef double GHOST_REACH = 14, GHOST_POWER = 1e-3
cdef double SAME_CARRIER = 0.1  # symbol rates, within which no two senders could be told apart
cdef double SKIPPED = 8  # symbols of a frame, after which a search for the next may begin
cdef double LEAST_PRESENT = 0.98  # a frame that lacks more at a stream's end is no frame
# The next burst's sync word needs this quality, and this share of the last one's.
cdef double GAP_QUALITY = 0.25, GAP_SHARE = 0.6
cdef double GAP_CLOCK_SPREAD = 5e-5  # in case it is another sender's


cdef struct Candidate:
    int64_t ready  # the sample index that it waits for
    Track track
    Stage stage
    int stretches  # that may still be searched after the burst
    bint follows  # it continues a sender's frames, and no search of the band found it
    bint looks_back  # the search found it, and may have missed the frame before


@cython.final
cdef class Queue(Workspace):
    """While a candidate waits, the search rests. It then goes on from inside the last frame, which
    may have been cut short, or false. If the band `has_room` for other senders, the search goes on
    beside format 1, and if it is `shared`, beside format 0 too.
    """

    cdef Detector detector
    cdef Synchroniser synchroniser
    cdef public bint has_room
    cdef bint shared
    cdef double sps
    cdef Candidate candidates[MOST_CANDIDATES + 1]
    cdef ptrdiff_t count
    cdef Track taken[REMEMBERED]  # the last frames
    cdef int64_t frames, earliest
    cdef double overlap_end, overlap_evidence  # format 0 needs as much to start before there
    cdef Detection *detections
    cdef float *llrs
    cdef float *points
    cdef ptrdiff_t most_rows, most_llrs
    cdef public ptrdiff_t rows, llr_count  # filled so far
    cdef public double stream_end
    cdef readonly int64_t window  # the start of the next one to search
    cdef readonly double carrier  # the frequency of the one that stopped the queue

    def __init__(
        self, Detector detector, Synchroniser synchroniser, bint has_room, bint shared, detections,
        llrs, points,
    ):
        """It fills rows of `detections` and `points`, and lays the frames' `llrs` end to end."""
        self.detector, self.synchroniser, self.sps = detector, synchroniser, synchroniser.sps
        self.has_room, self.shared = has_room, shared
        self.arrays += [detections, llrs, points]
        self.most_rows, self.most_llrs = len(detections), len(llrs)
        self.detections = <Detection *>writable(detections, self.most_rows * sizeof(Detection))
        self.points = <float *>writable(points, self.most_rows * 8 * CONSTELLATION_POINTS)
        self.llrs = floats_of(llrs)
        self.most_llrs -= max([synchroniser.layouts[i].n for i in range(FORMAT_0_LAYOUT + 1)])
        self.reset()

    def reset(self):
        self.count = self.rows = self.llr_count = self.window = self.frames = 0
        self.earliest = -<int64_t>ceil(NEAR * self.sps)
        self.stream_end, self.overlap_end = 1e300, -1e300
        self.detector.reset()

    def advance(self, array, int64_t origin):
        """Work through the samples, which begin at index `origin`, up to the next `Event`."""
        cdef const float *samples = const_floats_of(array)
        cdef int64_t end = origin + len(array) // 2
        cdef int event
        with nogil:
            event = self.work(samples, origin, end)
        if event < 0:
            raise ValueError("a candidate starts before the samples")
        return event

    cdef int work(self, const float *samples, int64_t origin, int64_t end) noexcept nogil:
        cdef Candidate candidate
        cdef ptrdiff_t first
        cdef int64_t horizon
        cdef bint beside
        while self.rows < self.most_rows and self.llr_count <= self.most_llrs:
            beside = self.searches_beside()
            first = self.first_in_line(beside)
            horizon = min(end, self.candidates[first].ready - 1) if self.count else end
            if (beside or not self.count) and self.window + self.detector.after <= horizon:
                if self.window - self.detector.before < origin:
                    return -1
                if self.search(samples + 2 * (self.window - origin)):
                    return FOUND_CARRIER
                continue
            if not self.count or self.candidates[first].ready > end:
                return NEEDS_SAMPLES
            candidate = self.candidates[first]
            self.remove(first)
            if not candidate.track.frames and self.is_settled(&candidate):
                continue
            if candidate.track.anchor - self.synchroniser.before < origin:
                return -1
            self.try_candidate(samples + 2 * (candidate.track.anchor - origin), &candidate)
        return OUTPUT_FULL

    cdef bint searches_beside(self) noexcept nogil:
        cdef ptrdiff_t i
        if not self.has_room or self.shared:
            return self.has_room
        for i in range(self.count):
            if 0 <= self.candidates[i].track.layout < FORMAT_0_LAYOUT:
                return True
        return False

    cdef ptrdiff_t first_in_line(self, bint beside) noexcept nogil:
        """A sender of format 0 keeps others of it waiting, since frames do not say whose they are."""
        cdef ptrdiff_t i, first = -1, locked = -1 if beside else self.format_0_follower()
        for i in range(self.count):
            if locked >= 0 and i != locked and is_format_0(&self.candidates[i].track):
                continue
            if first < 0 or self.candidates[i].ready < self.candidates[first].ready:
                first = i
        return first

    cdef ptrdiff_t format_0_follower(self) noexcept nogil:
        cdef ptrdiff_t i
        for i in range(self.count):
            if self.candidates[i].follows and is_format_0(&self.candidates[i].track):
                return i
        return -1

    cdef void remove(self, ptrdiff_t place) noexcept nogil:
        cdef ptrdiff_t i
        self.count -= 1
        for i in range(place, self.count):
            self.candidates[i] = self.candidates[i + 1]

    cdef void add(self, Candidate *candidate, Stage stage) noexcept nogil:
        cdef const Track *track = &candidate.track
        cdef const Layout *layout = &self.synchroniser.layouts[max(track.layout, 0)]
        candidate.stage, candidate.ready = stage, track.anchor
        if stage == GAP_STAGE:
            candidate.ready += self.detector.needs_after(<ptrdiff_t>(STRETCH * self.sps))
        else:
            candidate.ready += self.synchroniser.needs_after(
                layout.length if stage == FRAME_STAGE else layout.preamble
            )
        self.candidates[self.count] = candidate[0]
        self.count += 1

    cdef inline bint lie_within(self, double symbols, const Track *a, const Track *b) noexcept nogil:
        return fabs(a.anchor - b.anchor) < symbols * self.sps and is_format_0(a) == is_format_0(b)

    cdef inline bint is_ghost(self, const Track *track, const Track *of) noexcept nogil:
        return track.power < GHOST_POWER * of.power and self.lie_within(GHOST_REACH, track, of)

    cdef bint shows_again(self, const Track *track, const Track *frame) noexcept nogil:
        """Whether it is that frame itself, its mirror image, its ghost or its echo."""
        return self.lie_within(NEAR, track, frame) or self.is_ghost(track, frame) or (
            self.lie_within(GHOST_REACH, track, frame)
            and fabs(track.frequency - frame.frequency) * self.sps < SAME_CARRIER
        )

    cdef Candidate *twin_of(self, const Track *track, bint follows) noexcept nogil:
        """A waiting candidate of the same format at the same place."""
        cdef Candidate *other
        cdef ptrdiff_t i
        for i in range(self.count):
            other = &self.candidates[i]
            if other.follows == follows and self.lie_within(NEAR, track, &other.track):
                return other
        return NULL

    cdef bint is_settled(self, Candidate *candidate) noexcept nogil:
        """Whether a frame that was taken rules this out. One that is due here goes first."""
        cdef const Track *track = &candidate.track
        cdef ptrdiff_t i
        cdef int64_t place = track.anchor
        if 0 <= track.layout < FORMAT_0_LAYOUT:  # its header outweighs a frame found inside it
            place += <int64_t>(self.synchroniser.layouts[track.layout].length * self.sps)
        if place < self.earliest:
            return True
        for i in range(min(self.frames, REMEMBERED)):
            if self.shows_again(track, &self.taken[i]):
                return True
        for i in range(self.count):
            if self.is_ghost(track, &self.candidates[i].track):
                return True
        cdef Candidate *due = NULL if candidate.follows else self.twin_of(track, True)
        if due:
            candidate.ready = due.ready + 1
            self.candidates[self.count] = candidate[0]
            self.count += 1
        return due != NULL

    cdef bint search(self, const float *samples) noexcept nogil:
        """Queue what the next window shows. True if that is a carrier, and the window stays."""
        cdef Sighting *sighting
        cdef Candidate candidate
        cdef Candidate *twin
        self.detector.search(samples, self.window, self.earliest - self.window)
        if self.detector.found and self.detector.sightings[0].kind == CARRIER:
            self.carrier = self.detector.sightings[0].frequency
            return True
        # A strong frame also shows faintly at other frequencies, such as its mirror image's.
        while self.detector.found and self.count < MOST_CANDIDATES:
            sighting = self.detector.take_strongest()
            candidate = Candidate(0, track_to(sighting, self.window, self.sps), FRAME_STAGE, 0, False, True)
            twin = self.twin_of(&candidate.track, False)
            if twin and self.is_ghost(&twin.track, &candidate.track):
                self.remove(twin - self.candidates)
                twin = NULL
            if not twin:
                self.add(&candidate, FRAME_STAGE if sighting.kind == FORMAT_0 else PREAMBLE_STAGE)
        self.window += self.detector.hop
        return False

    cdef void try_candidate(self, const float *samples, Candidate *candidate) noexcept nogil:
        """Take it on by one stage."""
        cdef Track due = candidate.track
        if candidate.stage == GAP_STAGE:
            self.search_gap(samples, candidate)
            return
        if candidate.stage == FRAME_STAGE:
            if self.take_frame(samples, candidate):
                return
        elif self.synchroniser.read_preamble(samples, &candidate.track) and not (
            # After a burst of one frame, a gap is likelier than a poor sync word.
            is_format_0(&due) and candidate.stretches and candidate.track.quality < gap_bar(&due) / 2
        ):
            self.add(candidate, FRAME_STAGE)
            if candidate.looks_back:
                self.look_back(&candidate.track)
            return
        if candidate.stretches:
            candidate.track = due
            self.add(candidate, GAP_STAGE)

    cdef void look_back(self, const Track *track) noexcept nogil:
        """Queue the place of a frame like this one just before it, unless a frame was taken there."""
        cdef double start = track.start - self.synchroniser.layouts[track.layout].length * track.period
        cdef Candidate earlier = Candidate(
            0, fresh_track(track.anchor, start, track.period, track.frequency, -1, track.power, 0),
            PREAMBLE_STAGE, 0, False, False,
        )
        if earlier.track.anchor > self.overlap_end - NEAR * self.sps and self.count < MOST_CANDIDATES:
            self.add(&earlier, PREAMBLE_STAGE)

    cdef void search_gap(self, const float *samples, Candidate *candidate) noexcept nogil:
        """A sender keeps its frequency between bursts, so this costs a fraction of a search."""
        cdef Track due = candidate.track
        cdef ptrdiff_t stretch = <ptrdiff_t>(STRETCH * self.sps)
        cdef bint format_0 = is_format_0(&due)
        cdef Sighting *sighting
        self.detector.found = 0
        self.detector.find_sync(samples, 0, stretch, due.frequency, format_0, not format_0, False)
        candidate.stretches -= 1
        if self.detector.found:
            sighting = self.detector.take_strongest()
            if sighting.quality > gap_bar(&due):
                candidate.track, candidate.stretches = track_to(sighting, due.anchor, due.period), 0
                candidate.track.clock_variance = due.clock_variance + GAP_CLOCK_SPREAD**2
                self.add(candidate, FRAME_STAGE if format_0 else PREAMBLE_STAGE)
                return
        if candidate.stretches:
            candidate.track.anchor += stretch
            self.add(candidate, GAP_STAGE)

    cdef bint take_frame(self, const float *samples, Candidate *candidate) noexcept nogil:
        cdef const Track *track = &candidate.track
        cdef const Layout *layout = &self.synchroniser.layouts[track.layout]
        cdef const Detection *frame = &self.synchroniser.frame
        cdef bint format_0 = is_format_0(track)
        cdef double bar = 0
        if format_0 and not candidate.follows and track.anchor < self.overlap_end:
            bar = self.overlap_evidence
        if track.anchor + LEAST_PRESENT * layout.length * self.sps > self.stream_end:
            return False
        if not self.synchroniser.demodulate(samples, track, bar):
            return False
        self.detections[self.rows] = frame[0]
        self.synchroniser.write(
            self.llrs + self.llr_count, self.points + 2 * CONSTELLATION_POINTS * self.rows
        )
        self.rows, self.llr_count = self.rows + 1, self.llr_count + layout.n
        self.taken[self.frames % REMEMBERED], self.frames = track[0], self.frames + 1
        self.overlap_end, self.overlap_evidence = frame.end, min(frame.evidence, SURE_EVIDENCE)

        cdef bint alone = not self.searches_beside() if format_0 else not self.has_room
        if alone:
            while format_0 and self.format_0_follower() >= 0:
                self.remove(self.format_0_follower())
            self.earliest = max(self.earliest, <int64_t>(frame.start + SKIPPED * self.sps))
            self.window = max(self.window, self.earliest - self.earliest % self.detector.hop)
        # Only after a frame that is known to be whole may the search inside it be left out.
        candidate.stretches, candidate.looks_back = 0, False
        if not frame.troubles & (FADE | JUMP) and (layout.has_pilots or not track.frames):
            candidate.stretches = min(STRETCHES, (layout.length - layout.preamble) // STRETCH)
        candidate.track, candidate.follows = self.synchroniser.next_track(), True
        self.add(candidate, PREAMBLE_STAGE)
        return True


cdef inline bint is_format_0(const Track *track) noexcept nogil:
    return track.layout == FORMAT_0_LAYOUT


cdef inline double gap_bar(const Track *track) noexcept nogil:
    return max(GAP_QUALITY, GAP_SHARE * track.quality)


cdef inline Track track_to(const Sighting *sighting, int64_t index, double period) noexcept nogil:
    cdef int layout = FORMAT_0_LAYOUT if sighting.kind == FORMAT_0 else -1
    return fresh_track(
        index, sighting.place, period, sighting.frequency, layout, sighting.power, sighting.quality
    )
