/* A stand-in for libhackrf, under which SoapySDR's real HackRF driver runs without a radio.
 *
 * It adds what it sends to the cs8 file that STANDIN_HACKRF_AIR names. Each time that it starts
 * to receive it plays the one that STANDIN_HACKRF_PLAY names, and then silence. As on the radio,
 * four transfers are in flight, stopping discards them, the transmitter starts at its highest
 * gain, and the receiver's stages round down. It prints the gain and frequency that each stretch
 * really has. It dies once, until opened again, after sending STANDIN_HACKRF_UNPLUG transfers.
 */
#include <libhackrf/hackrf.h>
#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "standin.h"

enum { TRANSFER_BYTES = 262144, IN_FLIGHT = 4 };

struct hackrf_device {
    double rate;
    unsigned long long hz;
    unsigned lna, vga, txvga, amp;
    int sends, unplugged;
    atomic_int streaming;
    _Atomic double stopped_at;
    pthread_t thread;
    hackrf_sample_block_cb_fn callback;
    void *context;
};

static double seconds(struct timespec time) { return time.tv_sec + 1e-9 * time.tv_nsec; }

static int is_unplugged_now(void) {
    static int sent;
    const char *after = getenv("STANDIN_HACKRF_UNPLUG");
    return after && sent++ == atoi(after);
}

static void *stream(void *opened) {
    hackrf_device *radio = opened;
    uint8_t (*buffers)[TRANSFER_BYTES] = calloc(IN_FLIGHT, TRANSFER_BYTES);
    FILE *air = radio->sends ? open_named("STANDIN_HACKRF_AIR", "ab")
                             : open_named("STANDIN_HACKRF_PLAY", "rb");
    struct timespec due;
    clock_gettime(CLOCK_MONOTONIC, &due);
    for (unsigned turn = 0;; turn++) {
        sleep_until_due(&due, TRANSFER_BYTES / 2, radio->rate);
        /* What was due before the stop has left, even if this thread ran late. */
        if (seconds(due) > radio->stopped_at) break;
        if (radio->sends && is_unplugged_now()) radio->unplugged = 1;
        if (radio->unplugged) break;
        uint8_t *buffer = buffers[turn % IN_FLIGHT];
        if (radio->sends) {
            if (air) fwrite(buffer, 1, TRANSFER_BYTES, air);
        } else {
            const size_t played = air ? fread(buffer, 1, TRANSFER_BYTES, air) : 0;
            memset(buffer + played, 0, TRANSFER_BYTES - played);
        }
        radio->callback(&(hackrf_transfer){radio, buffer, TRANSFER_BYTES, TRANSFER_BYTES,
                                           radio->context, radio->context});
    }
    if (air) fclose(air);
    free(buffers);
    return NULL;
}

static void describe(const hackrf_device *radio) {
    const unsigned gain = radio->amp + (radio->sends ? radio->txvga : radio->lna + radio->vga);
    fprintf(stderr, "stand-in HackRF: %u dB, %s at %llu Hz\n", gain,
            radio->sends ? "sending" : "receiving", radio->hz);
}

static int start(hackrf_device *radio, hackrf_sample_block_cb_fn callback, void *context, int sends) {
    if (radio->streaming) return HACKRF_ERROR_BUSY;
    radio->callback = callback, radio->context = context, radio->sends = sends;
    if (sends) describe(radio);
    radio->streaming = 1, radio->stopped_at = INFINITY;
    return pthread_create(&radio->thread, NULL, stream, radio);
}

static int stop(hackrf_device *radio) {
    if (!atomic_exchange(&radio->streaming, 0)) return 0;
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    radio->stopped_at = seconds(now);
    if (!radio->sends) describe(radio);
    return pthread_join(radio->thread, NULL);
}

int hackrf_start_rx(hackrf_device *radio, hackrf_sample_block_cb_fn callback, void *context) {
    return start(radio, callback, context, 0);
}
int hackrf_start_tx(hackrf_device *radio, hackrf_sample_block_cb_fn callback, void *context) {
    return start(radio, callback, context, 1);
}
int hackrf_stop_rx(hackrf_device *radio) { return stop(radio); }
int hackrf_stop_tx(hackrf_device *radio) { return stop(radio); }
int hackrf_is_streaming(hackrf_device *radio) { return radio->streaming; }

int hackrf_open_by_serial(const char *serial, hackrf_device **radio) {
    *radio = calloc(1, sizeof **radio);
    (*radio)->txvga = 47;
    return 0;
}
int hackrf_close(hackrf_device *radio) {
    stop(radio);
    free(radio);
    return 0;
}

hackrf_device_list_t *hackrf_device_list(void) {
    static hackrf_device_list_t list = {.devicecount = 1};
    return &list;
}
void hackrf_device_list_free(hackrf_device_list_t *list) {}
int hackrf_device_list_open(hackrf_device_list_t *list, int index, hackrf_device **radio) {
    return hackrf_open_by_serial("", radio);
}

int hackrf_board_id_read(hackrf_device *radio, uint8_t *id) {
    *id = 2;
    return 0;
}
int hackrf_version_string_read(hackrf_device *radio, char *text, uint8_t room) {
    strcpy(text, "stand-in");
    return 0;
}
int hackrf_board_partid_serialno_read(hackrf_device *radio, read_partid_serialno_t *numbers) {
    *numbers = (read_partid_serialno_t){.serial_no = {0, 0, 0, 1}};
    return 0;
}

int hackrf_set_lna_gain(hackrf_device *radio, uint32_t db) {
    if (db > 40) return HACKRF_ERROR_INVALID_PARAM;
    radio->lna = db - db % 8;
    return 0;
}
int hackrf_set_vga_gain(hackrf_device *radio, uint32_t db) {
    if (db > 62) return HACKRF_ERROR_INVALID_PARAM;
    radio->vga = db - db % 2;
    return 0;
}
int hackrf_set_txvga_gain(hackrf_device *radio, uint32_t db) {
    radio->txvga = db;
    return 0;
}
int hackrf_set_amp_enable(hackrf_device *radio, uint8_t on) {
    radio->amp = on ? 14 : 0;
    return 0;
}
int hackrf_set_sample_rate(hackrf_device *radio, double rate) {
    radio->rate = rate;
    return 0;
}

int hackrf_init(void) { return 0; }
int hackrf_exit(void) { return 0; }
int hackrf_set_freq(hackrf_device *radio, uint64_t hz) {
    radio->hz = hz;
    return 0;
}
int hackrf_set_antenna_enable(hackrf_device *radio, uint8_t on) { return 0; }
int hackrf_set_baseband_filter_bandwidth(hackrf_device *radio, uint32_t hz) { return 0; }
