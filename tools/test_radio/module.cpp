// The test radio: a SoapySDR driver, "polartest", for trying polarsdr without hardware.
//
// Radios that name the same `air` hear each other. All keep real time, but a receiver waits for
// a transmitter that is late, and has room for any backlog: a busy computer causes no faults of its
// own. The faults are those that the device arguments ask for. docs/sdr-hardware.md lists them.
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
constexpr double searchS = 0.02, deafPollS = 0.001;  // between looks for listeners, and for packets
constexpr size_t defaultBufferSamples = 4096;

const std::map<std::string, double> defaults = {
    // The channel.
    {"loss", 20}, {"noise", -30}, {"offset", 0}, {"drift", 0}, {"linewidth", 0}, {"dc", 0.01},
    {"bits", 8}, {"seed", 1}, {"tone", NAN},
    {"echo", NAN}, {"delay", 8}, {"interferer", NAN}, {"beside", 0}, {"impulses", 0},
    {"fades", 0}, {"fade", 0.05},
    // The radio.
    {"ppm", 0}, {"corrects", 1}, {"buffer", 0}, {"short", 0}, {"mistune", 0},
    {"half", 0}, {"switch", 0.005},
    // The peculiarities of real drivers.
    {"reduction", 0}, {"dead", 0}, {"failing", 0}, {"fills", 0}, {"holds", 0}, {"fifo", 0.1},
    {"speed", 1}, {"filter", 0},
    // Each fault comes once, after this many seconds of signal, and lasts `length`.
    {"overflow", NAN}, {"drop", NAN}, {"corrupt", NAN}, {"error", NAN}, {"stall", NAN},
    {"underflow", NAN}, {"unplug", NAN}, {"length", 0.05},
};

const std::map<std::string, std::pair<int, int>> ranges = {
    {"bits", {1, 32}},       {"buffer", {0, 1 << 26}},    {"length", {0, 86400}},
    {"ppm", {-10000, 10000}}, {"linewidth", {0, 1 << 30}}, {"seed", {0, 1 << 30}},
    {"delay", {1, 1 << 20}}, {"fades", {0, 1}}, {"impulses", {0, 1}}, {"switch", {0, 1}},
};

// Sleeps until `moment`, or returns false at the deadline.
bool reach(double moment, double deadline) {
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

// What a radio has once for each direction. Each may be used by a thread of its own.
struct Side {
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

    ~TestRadio() override { stopIgnoring(); }

    std::string getDriverKey() const override { return "polartest"; }
    size_t getNumChannels(int) const override { return 1; }
    bool getFullDuplex(int, size_t) const override { return !option.at("half"); }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"ANT", "LOAD"}; }
    void setAntenna(int way, size_t, const std::string &name) override {
        sides[way].connected = name != "LOAD";
    }

    std::vector<std::string> listGains(int, size_t) const override { return {"AMP"}; }
    void setGain(int way, size_t, const std::string &, double db) override {
        sides[way].gainDb = std::round(std::clamp(db, 0.0, maxGainDb));
    }
    double getGain(int way, size_t, const std::string &) const override { return sides[way].gainDb; }
    SoapySDR::Range getGainRange(int, size_t, const std::string &) const override {
        return {0, maxGainDb};
    }

    std::vector<std::string> listFrequencies(int, size_t) const override { return {"RF"}; }
    void setFrequency(int way, size_t, const std::string &, double hz, const SoapySDR::Kwargs &) override {
        sides[way].frequencyHz = std::round(hz / tuningStepHz) * tuningStepHz + option["mistune"];
    }
    double getFrequency(int way, size_t, const std::string &) const override {
        return sides[way].frequencyHz;
    }
    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string &) const override {
        return {{1e6, 6e9}};
    }
    bool hasFrequencyCorrection(int, size_t) const override { return option.at("corrects"); }
    void setFrequencyCorrection(int way, size_t, double ppm) override { sides[way].correctionPpm = ppm; }
    double getFrequencyCorrection(int way, size_t) const override { return sides[way].correctionPpm; }

    void setSampleRate(int way, size_t, double asked) override {
        if (asked < 8e3 || asked > referenceHz / 2) throw std::runtime_error("rate out of range");
        sides[way].rate = referenceHz / std::round(referenceHz / asked);
    }
    double getSampleRate(int way, size_t) const override { return sides[way].rate; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        return {{8e3, referenceHz / 2}};
    }

    void setBandwidth(int way, size_t, double hz) override {
        if (hz > referenceHz) throw std::runtime_error("bandwidth out of range");
        sides[way].filterHz = hz;
    }
    double getBandwidth(int way, size_t) const override { return sides[way].filterHz; }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override {
        if (!option.at("filter")) return {};
        return {{option.at("filter"), referenceHz / 4}};
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &,
                                  const SoapySDR::Kwargs &args) override {
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("only CF32 is supported");
        for (const auto &[key, text] : args)
            if (key != "bufflen" && key != "remote:prot") throw std::runtime_error("unknown stream argument " + key);
        Side &side = sides[direction];
        if (side.hasStream.exchange(true)) throw std::runtime_error("the stream is open already");
        side.mtu = args.count("bufflen") ? std::stoul(args.at("bufflen")) : defaultBufferSamples;
        if (option["buffer"] >= 1) side.mtu = option["buffer"];
        return reinterpret_cast<SoapySDR::Stream *>(&side);
    }
    size_t getStreamMTU(SoapySDR::Stream *stream) const override { return sideOf(stream).mtu; }

    void closeStream(SoapySDR::Stream *stream) override {
        deactivateStream(stream, 0, 0);
        sideOf(stream).hasStream = false;
    }

    // In half duplex, as on a HackRF, starting one direction stops the other.
    int activateStream(SoapySDR::Stream *stream, int, long long, size_t) override {
        if (option["dead"]) return SOAPY_SDR_NOT_SUPPORTED;
        Side &side = sideOf(stream), &other = &side == &rx ? tx : rx;
        if (side.active.exchange(true)) return 0;
        side.signalStarted |= air.empty();
        side.clockS = now();
        if (option["half"] && other.active.exchange(false)) {
            side.clockS = std::max(side.clockS, other.clockS) + option["switch"];
            if (&side == &tx) startIgnoring();
            else endBurst();
            reach(side.clockS, INFINITY);
        }
        if (&side == &rx) {
            stopIgnoring();
            listener.join(air);
            arrivals.collect(listener);
            arrivals.missUntil(rx.clockS);
        }
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        sideOf(stream).active = false;
        if (&sideOf(stream) == &tx) return endBurst(), 0;
        stopIgnoring();
        listener.leave();
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t asked, int &flags, long long &,
                   long timeoutUs) override {
        const double deadline = now() + timeoutUs * 1e-6;
        flags = 0;
        if (!rx.active) return SOAPY_SDR_STREAM_ERROR;
        if (!responds(rx, deadline)) return SOAPY_SDR_TIMEOUT;
        if (strikes(rx, "overflow")) return lose(rx), SOAPY_SDR_OVERFLOW;
        if (strikes(rx, "corrupt")) return lose(rx), SOAPY_SDR_CORRUPTION;
        if (!tx.hasStream && strikes(rx, "error")) return lose(rx), SOAPY_SDR_STREAM_ERROR;
        if (strikes(rx, "drop")) lose(rx);
        Sample *out = static_cast<Sample *>(buffers[0]);
        while (rx.toLose) {
            const size_t got = hear(out, std::min({rx.toLose, asked, rx.mtu}), deadline);
            if (!got) return SOAPY_SDR_TIMEOUT;
            rx.toLose -= got;
        }
        const size_t got = hear(out, portion(rx, asked), deadline);
        return got ? int(got) : SOAPY_SDR_TIMEOUT;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags,
                    long long, long timeoutUs) override {
        const double deadline = now() + timeoutUs * 1e-6;
        if (!tx.active) return SOAPY_SDR_STREAM_ERROR;
        if (!responds(tx, deadline)) return SOAPY_SDR_TIMEOUT;
        if (strikes(tx, "error")) return SOAPY_SDR_STREAM_ERROR;
        if (option["failing"]) return SOAPY_SDR_ERROR;  // a log level, as from a PlutoSDR
        if (strikes(tx, "underflow")) lose(tx), underflowed = true;
        if (!inBurst) tx.clockS = std::max(tx.clockS, now());
        if (!reach(tx.clockS - option["fifo"], deadline)) return SOAPY_SDR_TIMEOUT;
        const std::vector<Sample> silence(tx.toLose);
        tx.toLose -= radiate(silence.data(), tx.toLose, false, deadline);
        if (tx.toLose) return SOAPY_SDR_TIMEOUT;
        const size_t count = portion(tx, offered);
        const bool ends = (flags & SOAPY_SDR_END_BURST) && count == offered;
        const Sample *samples = static_cast<const Sample *>(buffers[0]);
        if (option["holds"]) return hold(samples, count);
        const size_t sent = radiate(samples, count, ends, deadline);
        return sent ? int(sent) : SOAPY_SDR_TIMEOUT;
    }

    int readStreamStatus(SoapySDR::Stream *stream, size_t &, int &, long long &, long) override {
        if (&sideOf(stream) == &rx) return SOAPY_SDR_TIMEOUT;
        if (strikes(tx, "corrupt")) return SOAPY_SDR_CORRUPTION;
        return std::exchange(underflowed, false) ? SOAPY_SDR_UNDERFLOW : SOAPY_SDR_TIMEOUT;
    }

private:
    static Side &sideOf(SoapySDR::Stream *stream) { return *reinterpret_cast<Side *>(stream); }
    double crystal(const Side &side) const { return 1 + (option.at("ppm") - side.correctionPpm) * 1e-6; }
    double trueRate(const Side &side) const { return side.rate * crystal(side) * option.at("speed"); }
    float gain(const Side &side) const {
        const double db = option.at("reduction") ? maxGainDb - side.gainDb : side.gainDb;
        return std::pow(10, (db - (&side == &rx ? unityGainDb : 0)) / 20);
    }

    // Like a HackRF behind a relay: only full buffers leave, whatever the MTU and the flags.
    int hold(const Sample *samples, size_t count) {
        held.insert(held.end(), samples, samples + count);
        if (const size_t full = option["holds"]; held.size() >= full) {
            radiate(held.data(), full, true, now() + abandonedS);
            held.erase(held.begin(), held.begin() + full);
        }
        return count;
    }

    size_t portion(Side &side, size_t asked) {
        const size_t count = option["fills"] ? asked : std::min(asked, side.mtu);
        return option["short"] ? 1 + side.shortTransfers() % count : count;
    }

    bool strikes(const Side &side, const std::string &fault) {
        if (!side.signalStarted || !(side.signalS >= option[fault])) return false;
        option[fault] = NAN;
        return true;
    }

    void lose(Side &side) { side.toLose += option["length"] * side.rate; }

    // Like an RTL-SDR, an unplugged radio gives no error, and stays dead until it is opened again.
    // Where a radio sends too, it is the seconds sent that bring these faults to both directions.
    bool responds(const Side &side, double deadline) {
        const bool leads = &side == &tx || !tx.hasStream;
        if (leads && strikes(side, "stall")) stalledUntil = now() + option["length"];
        if (leads && strikes(side, "unplug")) {
            const std::lock_guard<std::mutex> held(unpluggedLock);
            unpluggedUntil[identity] = now() + option["length"];
            stalledUntil = INFINITY;
        }
        if (std::isinf(stalledUntil)) {
            if (&side == &tx) endBurst();
            else listener.leave();
        }
        return reach(stalledUntil, deadline);
    }

    void elapse(Side &side, size_t samples) {
        side.clockS += samples / trueRate(side);
        if (side.signalStarted) side.signalS += samples / side.rate;
    }

    Packet emptyPacket() const {
        return {station, tx.clockS, tx.frequencyHz * crystal(tx), trueRate(tx), 0, true, {}};
    }

    size_t radiate(const Sample *samples, size_t count, bool ends, double deadline) {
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
        elapse(tx, sent);
        return sent;
    }

    // So that nobody waits for the rest.
    void endBurst() {
        if (std::exchange(inBurst, false)) broadcaster.send(emptyPacket(), now() + searchS);
    }

    // A radio that cannot hear still empties its pipe: others must not wait for it, and what they
    // send ahead may still be on the air when it hears again.
    void startIgnoring() {
        ignoring = true;
        ignorer = std::thread([this] {
            while (ignoring)
                if (listener.wait(now() + deafPollS)) arrivals.collect(listener), arrivals.missUntil(now());
        });
    }
    void stopIgnoring() {
        if (ignoring.exchange(false)) ignorer.join();
    }

    // How many of `count` samples can be told by the deadline.
    size_t awaitSamples(size_t count, double deadline) {
        const double rate = trueRate(rx);
        if (!reach(rx.clockS + count / rate, deadline)) return 0;
        for (;;) {
            arrivals.collect(listener);
            const double known = (arrivals.knownUntil(rx.clockS) - rx.clockS) * rate - 1;
            if (known >= count) return count;
            if (!listener.wait(deadline)) return arrivals.abandonSilentStations(), std::max(known, 0.0);
        }
    }

    size_t hear(Sample *out, size_t asked, double deadline) {
        const size_t count = awaitSamples(asked, deadline);
        const float amplification = gain(rx);
        const double tunedHz = rx.frequencyHz * crystal(rx), rate = trueRate(rx), toneHz = option["tone"];
        std::fill_n(out, count, 0);
        const bool heard = arrivals.mix(out, count, rx.clockS, tunedHz, rate);
        rx.signalStarted |= heard;
        for (size_t i = 0; i < count; i++) {
            if (!heard && !std::isnan(toneHz)) out[i] = channel.propagate(tonePath, 1, toneHz - tunedHz, rate);
            out[i] = channel.convert(rx.connected ? out[i] + channel.disturbance(rate) : 0, amplification);
        }
        elapse(rx, count);
        return count;
    }

    const SoapySDR::Kwargs identity;
    std::map<std::string, double> option;
    const std::string air;
    Side sides[2], &rx = sides[SOAPY_SDR_RX], &tx = sides[SOAPY_SDR_TX];
    std::atomic<double> stalledUntil = 0;

    Channel channel;
    Arrivals arrivals{channel};
    Path tonePath;
    Listener listener;
    std::thread ignorer;
    std::atomic<bool> ignoring = false;

    const uint64_t station = newName();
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
