/* A stand-in for libairspy, under which SoapySDR's real Airspy driver runs without a radio.
 *
 * It plays the cf32 file that STANDIN_AIRSPY_PLAY names, and then silence. Like an Airspy R2, it
 * starts at 10 MS/s, and stays there if it is asked for a rate outside its table.
 */
#include <libairspy/airspy.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "standin.h"

enum { TRANSFER_SAMPLES = 65536, SAMPLE_BYTES = 8 };

static const uint32_t rates[] = {10000000, 2500000};

struct airspy_device {
    uint32_t rate;
    atomic_int streaming;
    pthread_t thread;
    airspy_sample_block_cb_fn callback;
    void *context;
};
typedef struct airspy_device Radio;

static void *stream(void *opened) {
    Radio *radio = opened;
    char *buffer = malloc(TRANSFER_SAMPLES * SAMPLE_BYTES);
    FILE *file = open_named("STANDIN_AIRSPY_PLAY", "rb");
    struct timespec due;
    clock_gettime(CLOCK_MONOTONIC, &due);
    while (radio->streaming) {
        sleep_until_due(&due, TRANSFER_SAMPLES, radio->rate);
        memset(buffer, 0, TRANSFER_SAMPLES * SAMPLE_BYTES);
        if (file && !fread(buffer, SAMPLE_BYTES, TRANSFER_SAMPLES, file)) {
            fclose(file);
            file = NULL;
        }
        radio->callback(&(airspy_transfer){radio, radio->context, buffer, TRANSFER_SAMPLES});
    }
    if (file) fclose(file);
    free(buffer);
    return NULL;
}

int airspy_start_rx(Radio *radio, airspy_sample_block_cb_fn callback, void *context) {
    radio->callback = callback, radio->context = context, radio->streaming = 1;
    return pthread_create(&radio->thread, NULL, stream, radio);
}
int airspy_stop_rx(Radio *radio) {
    return atomic_exchange(&radio->streaming, 0) ? pthread_join(radio->thread, NULL) : 0;
}
int airspy_is_streaming(Radio *radio) { return radio->streaming; }

int airspy_list_devices(uint64_t *serials, int room) {
    serials[0] = 1;
    return 1;
}
int airspy_open(Radio **radio) {
    *radio = calloc(1, sizeof **radio);
    (*radio)->rate = rates[0];
    return 0;
}
int airspy_open_sn(Radio **radio, uint64_t serial) { return airspy_open(radio); }
int airspy_close(Radio *radio) {
    airspy_stop_rx(radio);
    free(radio);
    return 0;
}

int airspy_get_samplerates(Radio *radio, uint32_t *out, uint32_t count) {
    if (count) memcpy(out, rates, sizeof rates);
    else *out = sizeof rates / sizeof *rates; /* a count of 0 asks how many there are */
    return 0;
}
int airspy_set_samplerate(Radio *radio, uint32_t rate) {
    if (rate != rates[0] && rate != rates[1]) return AIRSPY_ERROR_LIBUSB;
    radio->rate = rate;
    return 0;
}

int airspy_set_freq(Radio *radio, uint32_t hz) { return 0; }
int airspy_set_lna_agc(Radio *radio, uint8_t on) { return 0; }
int airspy_set_mixer_agc(Radio *radio, uint8_t on) { return 0; }
int airspy_set_lna_gain(Radio *radio, uint8_t step) { return 0; }
int airspy_set_mixer_gain(Radio *radio, uint8_t step) { return 0; }
int airspy_set_vga_gain(Radio *radio, uint8_t step) { return 0; }
int airspy_set_packing(Radio *radio, uint8_t on) { return 0; }
int airspy_set_rf_bias(Radio *radio, uint8_t on) { return 0; }
int airspy_set_sample_type(Radio *radio, enum airspy_sample_type type) { return 0; }
