/* Operations on the list's arrays, which hold one float for each of `count` paths. */

INLINE ints4 live_lanes(int first, int count) { return (ints4){0, 1, 2, 3} < count - first; }

INLINE float least(const float *values, int count) {
    floats4 found = splat4(INFINITY);
    int j = 0;
    for (; j + 4 < count; j += 4) found = lower4(found, load4(values + j));
    return least_lane(lower4(found, choose4(live_lanes(j, count), load4(values + j), found)));
}

/* The values must not be negative. */
INLINE float greatest(const float *values, int count) {
    floats4 found = splat4(0);
    int j = 0;
    for (; j + 4 < count; j += 4) found = higher4(found, load4(values + j));
    return -least_lane(-higher4(found, choose4(live_lanes(j, count), load4(values + j), found)));
}

/* The first of `count` values with this magnitude, which one of them must have. */
INLINE int index_of(const float *values, int count, float magnitude) {
    for (int first = 0;; first += 32) {
        uint64_t found = 0;
        for (int j = 0; j < 32 && first + j < count; j += 4)
            found |= lane_bits(magnitude4(load4(values + first + j)) == magnitude) << j;
        if (found) return first + __builtin_ctzll(found);
    }
}

/* Each path's metric after its other choice, or infinity if that or its gap is over the limit.
   Returns how many are finite. */
INLINE int gate_paths(float *flip_metrics, const float *metrics, const float *gaps, int count,
                      float gap_limit, float metric_limit) {
    ints4 splits = {0};
    for (int j = 0; j < count; j += 4) {
        floats4 flipped = load4(metrics + j) + load4(gaps + j);
        ints4 open = (load4(gaps + j) <= gap_limit) & (flipped <= metric_limit);
        open &= live_lanes(j, count);
        store4(flip_metrics + j, choose4(open, flipped, splat4(INFINITY)));
        splits -= open;
    }
    splits += (ints4){splits[2], splits[3], splits[0], splits[1]};
    return splits[0] + splits[1];
}

/* Each path's e^(best − metric), and their sum. */
INLINE float weigh_paths(float *weights, const float *metrics, int count, float best) {
    floats4 rest, sum = {0};
    for (int j = 0; j < count; j += 4) {
        ints4 live = live_lanes(j, count);
        floats4 weight = decay4(choose4(live, load4(metrics + j) - best, splat4(0)), &rest);
        store4(weights + j, weight);
        sum += choose4(live, weight, splat4(0));
    }
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}

INLINE float log_one_plus(float z) { return log_one_plus4(splat4(z))[0]; }

INLINE void number_paths(int32_t *numbers, int count) {
    for (int j = 0; j < count; j += 4) *(ints4 *)(numbers + j) = (ints4){0, 1, 2, 3} + j;
}
