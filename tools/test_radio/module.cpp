// The test radio: a SoapySDR driver, "polartest", for trying polarsdr without hardware.
//
// Radios that name the same `air` hear each other. All keep real time, but a receiver waits for
// a transmitter that is late, and has room for any backlog: a busy computer causes no faults of its
// own. The faults are those that the device arguments ask for.
//
// The radios must be tuned alike, and may differ in sample rate. Bursts that overlap add up, and a
// full-duplex radio receives its own. The gain is unity at 20 dB when receiving and at 0 dB when
// sending. The antenna LOAD is silent.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Logger.h>
#include <SoapySDR/Registry.hpp>
#include <atomic>
#include <chrono>
#include <map>
#include <mutex>
#include <thread>
#include <utility>

#include "air.hpp"
#include "arrivals.hpp"
#include "channel.hpp"

namespace {

constexpr double referenceHz = 48e6;  // sample rates are whole fractions of it
constexpr double tuningStepHz = 100;
constexpr double unityGainDb = 20, maxGainDb = 50;
constexpr double searchS = 0.02, discardPollS = 0.001;  // between looks for listeners, and for packets
constexpr size_t defaultBufferSamples = 4096;

// The device arguments besides `air`, as plain numbers without suffixes. NAN means off.
const std::map<std::string, double> defaults = {
    // The channel, which the receiving radio applies.
    {"loss", 20},         // path loss in dB
    {"noise", -30},       // in dBFS; at default settings, Es/N0 = 3 dB - loss - noise
    {"offset", 0},        // a further carrier offset in Hz
    {"drift", 0},         // its change in Hz/s
    {"linewidth", 0},     // phase noise in Hz
    {"dc", 0.01},         // the converter's offset
    {"bits", 8},          // the converter's resolution
    {"seed", 1},          // of the noise
    {"tone", NAN},        // a carrier at this frequency in Hz, received while nothing is sent
    {"echo", NAN},        // an echo's power over the direct signal's, in dB
    {"delay", 8},         // its delay in samples
    {"interferer", NAN},  // a carrier's power over the signal's, in dB
    {"beside", 0},        // its distance from the centre in Hz
    {"impulses", 0},      // the share of the samples that an impulse of +40 dB hits
    {"fades", 0},         // the share of the time in fades of 30 dB
    {"fade", 0.05},       // the seconds that each lasts

    // The radio.
    {"ppm", 0},           // the crystal's error, which moves the carrier and the sample clock
    {"corrects", 1},      // 0: the driver has no ppm correction
    {"buffer", 0},        // a fixed buffer size in samples
    {"short", 0},         // 1: reads and writes have random lengths
    {"mistune", 0},       // it tunes this many Hz too high, and reports that
    {"half", 0},          // 1: half duplex
    {"switch", 0.005},    // the seconds of each switch, in which it neither sends nor receives

    // The quirks of real drivers.
    {"reduction", 0},     // 1: gain values are attenuations
    {"dead", 0},          // 1: streams do not start
    {"failing", 0},       // 1: writes fail with a positive result
    {"fills", 0},         // 1: reads may exceed the MTU
    {"holds", 0},         // only full buffers of this many samples are sent
    {"fifo", 0.1},        // the seconds that the transmit queue holds
    {"speed", 1},         // the true sample rate over the reported one
    {"filter", 0},        // the narrowest analogue filter in Hz, if one is to be set

    // Each fault comes once, after this many seconds of signal. In a radio that sends and
    // receives, the last three count the seconds sent.
    {"overflow", NAN},    // the receiver loses samples, and reports it
    {"drop", NAN},        // the same, unreported
    {"corrupt", NAN},     // the driver reports corruption
    {"underflow", NAN},   // the transmitter runs out of samples
    {"error", NAN},       // the driver reports a stream error
    {"stall", NAN},       // the stream pauses
    {"unplug", NAN},      // the radio goes silent, and must be reopened
    {"length", 0.05},     // the seconds that each fault lasts
};

const std::map<std::string, std::pair<int, int>> ranges = {
    {"bits", {1, 32}},       {"buffer", {0, 1 << 26}},    {"length", {0, 86400}},
    {"ppm", {-10000, 10000}}, {"linewidth", {0, 1 << 30}}, {"seed", {0, 1 << 30}},
    {"delay", {1, 1 << 20}}, {"fades", {0, 1}}, {"impulses", {0, 1}}, {"switch", {0, 1}},
};

// Sleeps until `moment`, or returns false at the deadline.
bool sleepUntil(double moment, double deadline) {
    std::this_thread::sleep_for(std::chrono::duration<double>(std::min(moment, deadline) - now()));
    return moment <= deadline;
}

// When each unplugged radio is back. It outlives the device, which is closed in the meantime.
std::mutex unpluggedLock;
std::map<SoapySDR::Kwargs, double> unpluggedUntil;

SoapySDR::Kwargs identify(SoapySDR::Kwargs args) {
    args["driver"] = "polartest";
    args["label"] = "polarsdr test radio";
    return args;
}

bool plugged(const SoapySDR::Kwargs &args) {
    const std::lock_guard<std::mutex> held(unpluggedLock);
    const auto entry = unpluggedUntil.find(identify(args));
    return entry == unpluggedUntil.end() || now() >= entry->second;
}

std::map<std::string, double> parse(const SoapySDR::Kwargs &args) {
    auto options = defaults;
    for (const auto &[key, text] : args) {
        if (key == "driver" || key == "label" || key == "air") continue;
        char *end;
        const double value = std::strtod(text.c_str(), &end);
        if (!options.count(key)) {
            std::string valid = "air";
            for (const auto &entry : defaults) valid += ", " + entry.first;
            throw std::runtime_error("unknown device argument " + key + "; valid: " + valid);
        }
        if (text.empty() || *end || !std::isfinite(value))
            throw std::runtime_error(key + " must be a plain number");
        if (const auto range = ranges.find(key); range != ranges.end()) {
            const auto [low, high] = range->second;
            if (value < low || value > high)
                throw std::runtime_error(key + " must be from " + std::to_string(low) + " to " +
                                         std::to_string(high));
        }
        options[key] = value;
    }
    return options;
}

// The state of the receiver or of the transmitter. Each may be used by a thread of its own.
struct Direction {
    double frequencyHz = 100e6, rate = 1e6, gainDb = unityGainDb, correctionPpm = 0;
    double filterHz = referenceHz / 4;
    double clockS = 0;  // the moment of the next sample
    double signalS = 0;
    size_t mtu = defaultBufferSamples, toLose = 0;
    bool connected = true, signalStarted = false;
    std::atomic<bool> hasStream = false, active = false;
    std::minstd_rand shortTransfers;
};

class TestRadio : public SoapySDR::Device {
public:
    explicit TestRadio(const SoapySDR::Kwargs &args)
        : identity(identify(args)), option(parse(args)), air(args.count("air") ? args.at("air") : ""),
          channel({option["loss"], option["noise"], option["offset"], option["drift"],
                   option["linewidth"], option["dc"], option["bits"], option["seed"],
                   option["echo"], option["delay"], option["interferer"], option["beside"],
                   option["impulses"], option["fades"], option["fade"]}) {
        if (!air.empty()) makeAir(air);
        if (!plugged(args)) throw std::runtime_error("the test radio is unplugged");
        const std::lock_guard<std::mutex> held(unpluggedLock);
        if (unpluggedUntil.count(identity))
            for (const char *fault : {"overflow", "drop", "corrupt", "error", "stall", "underflow", "unplug"})
                if (option[fault] <= option["unplug"]) option[fault] = NAN;
    }

    ~TestRadio() override { stopDiscarding(); }

    std::string getDriverKey() const override { return "polartest"; }
    size_t getNumChannels(int) const override { return 1; }
    bool getFullDuplex(int, size_t) const override { return !option.at("half"); }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"ANT", "LOAD"}; }
    void setAntenna(int way, size_t, const std::string &name) override {
        directions[way].connected = name != "LOAD";
    }

    std::vector<std::string> listGains(int, size_t) const override { return {"AMP"}; }
    void setGain(int way, size_t, const std::string &, double db) override {
        directions[way].gainDb = std::round(std::clamp(db, 0.0, maxGainDb));
    }
    double getGain(int way, size_t, const std::string &) const override { return directions[way].gainDb; }
    SoapySDR::Range getGainRange(int, size_t, const std::string &) const override {
        return {0, maxGainDb};
    }

    std::vector<std::string> listFrequencies(int, size_t) const override { return {"RF"}; }
    void setFrequency(int way, size_t, const std::string &, double hz, const SoapySDR::Kwargs &) override {
        directions[way].frequencyHz = std::round(hz / tuningStepHz) * tuningStepHz + option["mistune"];
    }
    double getFrequency(int way, size_t, const std::string &) const override {
        return directions[way].frequencyHz;
    }
    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string &) const override {
        return {{1e6, 6e9}};
    }
    bool hasFrequencyCorrection(int, size_t) const override { return option.at("corrects"); }
    void setFrequencyCorrection(int way, size_t, double ppm) override { directions[way].correctionPpm = ppm; }
    double getFrequencyCorrection(int way, size_t) const override { return directions[way].correctionPpm; }

    void setSampleRate(int way, size_t, double asked) override {
        if (asked < 8e3 || asked > referenceHz / 2) throw std::runtime_error("rate out of range");
        directions[way].rate = referenceHz / std::round(referenceHz / asked);
    }
    double getSampleRate(int way, size_t) const override { return directions[way].rate; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        return {{8e3, referenceHz / 2}};
    }

    void setBandwidth(int way, size_t, double hz) override {
        if (hz > referenceHz) throw std::runtime_error("bandwidth out of range");
        directions[way].filterHz = hz;
    }
    double getBandwidth(int way, size_t) const override { return directions[way].filterHz; }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override {
        if (!option.at("filter")) return {};
        return {{option.at("filter"), referenceHz / 4}};
    }

    SoapySDR::Stream *setupStream(int way, const std::string &format, const std::vector<size_t> &,
                                  const SoapySDR::Kwargs &args) override {
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("only CF32 is supported");
        for (const auto &[key, text] : args)
            if (key != "bufflen" && key != "remote:prot") throw std::runtime_error("unknown stream argument " + key);
        Direction &direction = directions[way];
        if (direction.hasStream.exchange(true)) throw std::runtime_error("the stream is open already");
        direction.mtu = args.count("bufflen") ? std::stoul(args.at("bufflen")) : defaultBufferSamples;
        if (option["buffer"] >= 1) direction.mtu = option["buffer"];
        return reinterpret_cast<SoapySDR::Stream *>(&direction);
    }
    size_t getStreamMTU(SoapySDR::Stream *stream) const override { return directionOf(stream).mtu; }

    void closeStream(SoapySDR::Stream *stream) override {
        deactivateStream(stream, 0, 0);
        directionOf(stream).hasStream = false;
    }

    // In half duplex, as on a HackRF, starting one direction stops the other.
    int activateStream(SoapySDR::Stream *stream, int, long long, size_t) override {
        if (option["dead"]) return SOAPY_SDR_NOT_SUPPORTED;
        Direction &direction = directionOf(stream), &other = &direction == &rx ? tx : rx;
        if (direction.active.exchange(true)) return 0;
        direction.signalStarted |= air.empty();
        direction.clockS = now();
        if (option["half"] && other.active.exchange(false)) {
            direction.clockS = std::max(direction.clockS, other.clockS) + option["switch"];
            if (&direction == &tx) startDiscarding();
            else endBurst();
            sleepUntil(direction.clockS, INFINITY);
        }
        if (&direction == &rx) {
            stopDiscarding();
            listener.join(air);
            arrivals.collect(listener);
            arrivals.missUntil(rx.clockS);
        }
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        directionOf(stream).active = false;
        if (&directionOf(stream) == &tx) {
            endBurst();
            return 0;
        }
        stopDiscarding();
        listener.leave();
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t asked, int &flags, long long &,
                   long timeoutUs) override {
        const double deadline = now() + timeoutUs * 1e-6;
        flags = 0;
        if (!rx.active) return SOAPY_SDR_STREAM_ERROR;
        if (!responds(rx, deadline)) return SOAPY_SDR_TIMEOUT;
        if (const int error = dueReadError()) {
            scheduleLoss(rx);
            return error;
        }
        if (faultIsDue(rx, "drop")) scheduleLoss(rx);
        Sample *out = static_cast<Sample *>(buffers[0]);
        while (rx.toLose) {
            const size_t got = receiveSamples(out, std::min({rx.toLose, asked, rx.mtu}), deadline);
            if (!got) return SOAPY_SDR_TIMEOUT;
            rx.toLose -= got;
        }
        const size_t got = receiveSamples(out, transferSize(rx, asked), deadline);
        return got ? int(got) : SOAPY_SDR_TIMEOUT;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags,
                    long long, long timeoutUs) override {
        const double deadline = now() + timeoutUs * 1e-6;
        if (!tx.active) return SOAPY_SDR_STREAM_ERROR;
        if (!responds(tx, deadline)) return SOAPY_SDR_TIMEOUT;
        if (faultIsDue(tx, "error")) return SOAPY_SDR_STREAM_ERROR;
        if (option["failing"]) return SOAPY_SDR_ERROR;  // a log level, as from a PlutoSDR
        if (faultIsDue(tx, "underflow")) {
            scheduleLoss(tx);
            underflowed = true;
        }
        if (!inBurst) tx.clockS = std::max(tx.clockS, now());
        if (!sleepUntil(tx.clockS - option["fifo"], deadline)) return SOAPY_SDR_TIMEOUT;
        const std::vector<Sample> silence(tx.toLose);
        tx.toLose -= transmitSamples(silence.data(), tx.toLose, false, deadline);
        if (tx.toLose) return SOAPY_SDR_TIMEOUT;
        const size_t count = transferSize(tx, offered);
        const bool ends = (flags & SOAPY_SDR_END_BURST) && count == offered;
        const Sample *samples = static_cast<const Sample *>(buffers[0]);
        if (option["holds"]) return hold(samples, count);
        const size_t sent = transmitSamples(samples, count, ends, deadline);
        return sent ? int(sent) : SOAPY_SDR_TIMEOUT;
    }

    int readStreamStatus(SoapySDR::Stream *stream, size_t &, int &, long long &, long) override {
        if (&directionOf(stream) == &rx) return SOAPY_SDR_TIMEOUT;
        if (faultIsDue(tx, "corrupt")) return SOAPY_SDR_CORRUPTION;
        return std::exchange(underflowed, false) ? SOAPY_SDR_UNDERFLOW : SOAPY_SDR_TIMEOUT;
    }

private:
    static Direction &directionOf(SoapySDR::Stream *stream) { return *reinterpret_cast<Direction *>(stream); }
    double clockRatio(const Direction &direction) const { return 1 + (option.at("ppm") - direction.correctionPpm) * 1e-6; }
    double trueRate(const Direction &direction) const { return direction.rate * clockRatio(direction) * option.at("speed"); }
    float gain(const Direction &direction) const {
        const double db = option.at("reduction") ? maxGainDb - direction.gainDb : direction.gainDb;
        return std::pow(10, (db - (&direction == &rx ? unityGainDb : 0)) / 20);
    }

    // Like a HackRF behind a relay: only full buffers leave, whatever the MTU and the flags.
    int hold(const Sample *samples, size_t count) {
        held.insert(held.end(), samples, samples + count);
        if (const size_t full = option["holds"]; held.size() >= full) {
            transmitSamples(held.data(), full, true, now() + abandonedS);
            held.erase(held.begin(), held.begin() + full);
        }
        return count;
    }

    size_t transferSize(Direction &direction, size_t asked) {
        const size_t count = option["fills"] ? asked : std::min(asked, direction.mtu);
        return option["short"] ? 1 + direction.shortTransfers() % count : count;
    }

    // True once, when the signal has lasted as long as the fault's argument says.
    bool faultIsDue(const Direction &direction, const std::string &fault) {
        if (!direction.signalStarted || !(direction.signalS >= option[fault])) return false;
        option[fault] = NAN;
        return true;
    }

    // Returns the code of a reported fault that is due at the receiver, or 0.
    int dueReadError() {
        if (faultIsDue(rx, "overflow")) return SOAPY_SDR_OVERFLOW;
        if (faultIsDue(rx, "corrupt")) return SOAPY_SDR_CORRUPTION;
        if (!tx.hasStream && faultIsDue(rx, "error")) return SOAPY_SDR_STREAM_ERROR;
        return 0;
    }

    void scheduleLoss(Direction &direction) { direction.toLose += option["length"] * direction.rate; }

    // Like an RTL-SDR, an unplugged radio gives no error, and stays dead until it is opened again.
    // Where a radio sends too, it is the seconds sent that bring these faults to both directions.
    bool responds(const Direction &direction, double deadline) {
        const bool leads = &direction == &tx || !tx.hasStream;
        if (leads && faultIsDue(direction, "stall")) stalledUntil = now() + option["length"];
        if (leads && faultIsDue(direction, "unplug")) {
            const std::lock_guard<std::mutex> held(unpluggedLock);
            unpluggedUntil[identity] = now() + option["length"];
            stalledUntil = INFINITY;
        }
        if (std::isinf(stalledUntil)) {
            if (&direction == &tx) endBurst();
            else listener.leave();
        }
        return sleepUntil(stalledUntil, deadline);
    }

    void advanceClock(Direction &direction, size_t samples) {
        direction.clockS += samples / trueRate(direction);
        if (direction.signalStarted) direction.signalS += samples / direction.rate;
    }

    Packet emptyPacket() const {
        return {station, tx.clockS, tx.frequencyHz * clockRatio(tx), trueRate(tx), 0, true, {}};
    }

    size_t transmitSamples(const Sample *samples, size_t count, bool ends, double deadline) {
        if (count && (!inBurst || now() > searchedAt + searchS)) {
            broadcaster.findListeners();
            searchedAt = now();
        }
        const float scale = tx.connected ? gain(tx) : 0;
        Packet out = emptyPacket();
        size_t sent = 0;
        for (; sent < count; sent += out.count) {
            out.momentS = tx.clockS + sent / out.sampleRate;
            out.count = std::min(count - sent, Packet::capacity);
            out.endsBurst = ends && sent + out.count == count;
            for (size_t i = 0; i < out.count; i++) out.samples[i] = scale * samples[sent + i];
            if (!broadcaster.send(out, deadline)) break;
            inBurst = !out.endsBurst;
            tx.signalStarted = true;
        }
        advanceClock(tx, sent);
        return sent;
    }

    // Marks the end of an unfinished burst, so that no receiver waits for the rest.
    void endBurst() {
        if (std::exchange(inBurst, false)) broadcaster.send(emptyPacket(), now() + searchS);
    }

    // A radio that cannot hear still empties its pipe: others must not wait for it, and what they
    // send ahead may still be on the air when it hears again.
    void startDiscarding() {
        discarding = true;
        discardThread = std::thread([this] {
            while (discarding) {
                if (!listener.wait(now() + discardPollS)) continue;
                arrivals.collect(listener);
                arrivals.missUntil(now());
            }
        });
    }
    void stopDiscarding() {
        if (discarding.exchange(false)) discardThread.join();
    }

    // Returns how many of the next `count` samples are known by the deadline.
    size_t awaitSamples(size_t count, double deadline) {
        const double rate = trueRate(rx);
        if (!sleepUntil(rx.clockS + count / rate, deadline)) return 0;
        for (;;) {
            arrivals.collect(listener);
            const double known = (arrivals.knownUntil(rx.clockS) - rx.clockS) * rate - 1;
            if (known >= count) return count;
            if (!listener.wait(deadline)) {
                arrivals.abandonSilentStations();
                return std::max(known, 0.0);
            }
        }
    }

    size_t receiveSamples(Sample *out, size_t asked, double deadline) {
        const size_t count = awaitSamples(asked, deadline);
        const float amplification = gain(rx);
        const double tunedHz = rx.frequencyHz * clockRatio(rx), rate = trueRate(rx), toneHz = option["tone"];
        std::fill_n(out, count, 0);
        const bool heard = arrivals.mix(out, count, rx.clockS, tunedHz, rate);
        rx.signalStarted |= heard;
        for (size_t i = 0; i < count; i++) {
            if (!heard && !std::isnan(toneHz)) out[i] = channel.propagate(tonePath, 1, toneHz - tunedHz, rate);
            out[i] = channel.convert(rx.connected ? out[i] + channel.interference(rate) : 0, amplification);
        }
        advanceClock(rx, count);
        return count;
    }

    const SoapySDR::Kwargs identity;
    std::map<std::string, double> option;
    const std::string air;
    Direction directions[2], &rx = directions[SOAPY_SDR_RX], &tx = directions[SOAPY_SDR_TX];
    std::atomic<double> stalledUntil = 0;

    Channel channel;
    Arrivals arrivals{channel};
    Path tonePath;
    Listener listener;
    std::thread discardThread;
    std::atomic<bool> discarding = false;

    const uint64_t station = randomId();
    Broadcaster broadcaster{air};
    std::vector<Sample> held;
    double searchedAt = 0;
    bool inBurst = false, underflowed = false;
};

// SoapySDR hands out one device for each result, so the result holds every argument.
SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    if (!plugged(args)) return {};
    try {
        parse(args);
        if (args.count("air")) makeAir(args.at("air"));
    } catch (const std::runtime_error &) {
        return {};  // no such radio exists, and opening it says why
    }
    return {identify(args)};
}

SoapySDR::Device *make(const SoapySDR::Kwargs &args) { return new TestRadio(args); }

const SoapySDR::Registry registered("polartest", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
