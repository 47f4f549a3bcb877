/* What the stand-ins for vendors' libraries share. */
#pragma once
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

/* Sleeps until `samples` more are due at `rate`. */
static inline void sleep_until_due(struct timespec *due, double samples, double rate) {
    const long long nanoseconds = due->tv_nsec + (long long)(1e9 * samples / rate);
    due->tv_sec += nanoseconds / 1000000000;
    due->tv_nsec = nanoseconds % 1000000000;
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, due, NULL) == EINTR) continue;
}

/* Opens the file that an environment variable names, or returns NULL if it is unset. */
static inline FILE *open_named(const char *variable, const char *mode) {
    return getenv(variable) ? fopen(getenv(variable), mode) : NULL;
}
