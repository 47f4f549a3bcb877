/* A stand-in for librtlsdr, under which SoapySDR's real RTL-SDR driver runs without a dongle.
 *
 * It plays the cu8 file that STANDIN_RTLSDR_PLAY names, in real time, and then silence. The dongle
 * is plugged in while that file exists: remove it to unplug, and put it back to plug in again.
 */
#include <errno.h>
#include <rtl-sdr.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "standin.h"

struct rtlsdr_dev {
    uint32_t frequency, rate;
    int ppm, gain;
    atomic_int cancelled;
};

static const char serial_number[] = "00000001";
static const int tuner_gains[] = {0, 125, 254, 372, 496}; /* tenths of a dB */

static const char *recording(void) {
    const char *path = getenv("STANDIN_RTLSDR_PLAY");
    return path ? path : "";
}

uint32_t rtlsdr_get_device_count(void) { return access(recording(), R_OK) == 0; }
const char *rtlsdr_get_device_name(uint32_t index) { return "Stand-in RTL2832U"; }

int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    strcpy(maker, "polarsdr");
    strcpy(product, "stand-in");
    strcpy(serial, serial_number);
    return 0;
}

int rtlsdr_get_index_by_serial(const char *serial) {
    return rtlsdr_get_device_count() && !strcmp(serial, serial_number) ? 0 : -3;
}

int rtlsdr_open(rtlsdr_dev_t **dev, uint32_t index) {
    if (index >= rtlsdr_get_device_count()) return -1;
    *dev = calloc(1, sizeof **dev);
    return 0;
}

int rtlsdr_close(rtlsdr_dev_t *dev) {
    free(dev);
    return 0;
}

int rtlsdr_set_sample_rate(rtlsdr_dev_t *dev, uint32_t rate) {
    if (rate <= 225000 || rate > 3200000 || (rate > 300000 && rate <= 900000)) return -EINVAL;
    dev->rate = rate;
    return 0;
}

int rtlsdr_set_freq_correction(rtlsdr_dev_t *dev, int ppm) {
    if (dev->ppm == ppm) return -2;
    dev->ppm = ppm;
    return 0;
}

int rtlsdr_get_tuner_gains(rtlsdr_dev_t *dev, int *gains) {
    if (gains) memcpy(gains, tuner_gains, sizeof tuner_gains);
    return sizeof tuner_gains / sizeof *tuner_gains;
}

uint32_t rtlsdr_get_sample_rate(rtlsdr_dev_t *dev) { return dev->rate; }
int rtlsdr_get_freq_correction(rtlsdr_dev_t *dev) { return dev->ppm; }
int rtlsdr_set_center_freq(rtlsdr_dev_t *dev, uint32_t hz) {
    dev->frequency = hz;
    return 0;
}
uint32_t rtlsdr_get_center_freq(rtlsdr_dev_t *dev) { return dev->frequency; }
int rtlsdr_set_tuner_gain(rtlsdr_dev_t *dev, int gain) {
    dev->gain = gain;
    return 0;
}
int rtlsdr_get_tuner_gain(rtlsdr_dev_t *dev) { return dev->gain; }
enum rtlsdr_tuner rtlsdr_get_tuner_type(rtlsdr_dev_t *dev) { return RTLSDR_TUNER_R820T; }
int rtlsdr_reset_buffer(rtlsdr_dev_t *dev) {
    dev->cancelled = 0;
    return 0;
}
int rtlsdr_cancel_async(rtlsdr_dev_t *dev) {
    dev->cancelled = 1;
    return 0;
}

int rtlsdr_set_agc_mode(rtlsdr_dev_t *dev, int on) { return 0; }
int rtlsdr_set_bias_tee(rtlsdr_dev_t *dev, int on) { return 0; }
int rtlsdr_set_direct_sampling(rtlsdr_dev_t *dev, int on) { return 0; }
int rtlsdr_set_offset_tuning(rtlsdr_dev_t *dev, int on) { return 0; }
int rtlsdr_set_testmode(rtlsdr_dev_t *dev, int on) { return 0; }
int rtlsdr_set_tuner_bandwidth(rtlsdr_dev_t *dev, uint32_t hz) { return 0; }
int rtlsdr_set_tuner_gain_mode(rtlsdr_dev_t *dev, int manual) { return 0; }
int rtlsdr_set_tuner_if_gain(rtlsdr_dev_t *dev, int stage, int gain) { return 0; }

int rtlsdr_read_async(rtlsdr_dev_t *dev, rtlsdr_read_async_cb_t deliver, void *context,
                      uint32_t transfers, uint32_t length) {
    if (length == 0 || length % 512) length = 16 * 32 * 512; /* as the real library does */
    FILE *file = fopen(recording(), "rb");
    if (!file) return -1;
    unsigned char *buffer = malloc(length);
    struct timespec due;
    clock_gettime(CLOCK_MONOTONIC, &due);
    while (!dev->cancelled && rtlsdr_get_device_count()) {
        sleep_until_due(&due, length / 2, dev->rate);
        const size_t filled = fread(buffer, 1, length, file);
        memset(buffer + filled, 127, length - filled);
        deliver(buffer, length, context);
    }
    free(buffer);
    fclose(file);
    return 0;
}
