/* What the stand-ins for vendors' libraries share. */
#pragma once
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

/* Sleeps until `samples` more are due at `rate`. */
static inline void keep_time(struct timespec *due, double samples, double rate) {
    const long long nanoseconds = due->tv_nsec + (long long)(1e9 * samples / rate);
    due->tv_sec += nanoseconds / 1000000000;
    due->tv_nsec = nanoseconds % 1000000000;
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, due, NULL) == EINTR) continue;
}

/* The file that this variable of the environment names, if it does. */
static inline FILE *open_named(const char *variable, const char *mode) {
    return getenv(variable) ? fopen(getenv(variable), mode) : NULL;
}
