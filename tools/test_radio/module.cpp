// The test radio: a SoapySDR driver, "polartest", for trying polarsdr without hardware.
//
// Radios that name the same `air` hear each other. Both keep real time, but a receiver waits for
// a transmitter that is late, and has room for any backlog: a busy computer causes no faults of its
// own. The faults are those that the device arguments ask for. docs/sdr-hardware.md lists them.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Logger.h>
#include <SoapySDR/Registry.hpp>
#include <chrono>
#include <map>
#include <mutex>
#include <thread>
#include <utility>

#include "air.hpp"
#include "channel.hpp"

namespace {

constexpr double referenceHz = 48e6;  // sample rates are whole fractions of it
constexpr double tuningStepHz = 100;
constexpr double unityGainDb = 20, maxGainDb = 50;
constexpr double abandonedBurstS = 1.5;
constexpr size_t defaultBufferSamples = 4096;

const std::map<std::string, double> defaults = {
    // The channel.
    {"loss", 20}, {"noise", -30}, {"offset", 0}, {"drift", 0}, {"linewidth", 0}, {"dc", 0.01},
    {"bits", 8}, {"seed", 1}, {"tone", NAN},
    {"echo", NAN}, {"delay", 8}, {"interferer", NAN}, {"beside", 0}, {"impulses", 0},
    {"fades", 0}, {"fade", 0.05},
    // The radio.
    {"ppm", 0}, {"corrects", 1}, {"buffer", 0}, {"short", 0}, {"mistune", 0},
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
    {"delay", {1, 1 << 20}}, {"fades", {0, 1}}, {"impulses", {0, 1}},
};

double now() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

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

class TestRadio : public SoapySDR::Device {
public:
    explicit TestRadio(const SoapySDR::Kwargs &args)
        : identity(identify(args)), option(parse(args)), air(args.count("air") ? args.at("air") : ""),
          channel({option["loss"], option["noise"], option["offset"], option["drift"],
                   option["linewidth"], option["dc"], option["bits"], option["seed"],
                   option["echo"], option["delay"], option["interferer"], option["beside"],
                   option["impulses"], option["fades"], option["fade"]}) {
        if (!plugged(args)) throw std::runtime_error("the test radio is unplugged");
        const std::lock_guard<std::mutex> held(unpluggedLock);
        if (unpluggedUntil.count(identity))
            for (const char *fault : {"overflow", "drop", "corrupt", "error", "stall", "underflow", "unplug"})
                if (option[fault] <= option["unplug"]) option[fault] = NAN;
    }

    std::string getDriverKey() const override { return "polartest"; }
    size_t getNumChannels(int) const override { return 1; }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"ANT", "LOAD"}; }
    void setAntenna(int, size_t, const std::string &name) override { connected = name != "LOAD"; }

    std::vector<std::string> listGains(int, size_t) const override { return {"AMP"}; }
    void setGain(int, size_t, const std::string &, double db) override {
        gainDb = std::round(std::clamp(db, 0.0, maxGainDb));
    }
    double getGain(int, size_t, const std::string &) const override { return gainDb; }
    SoapySDR::Range getGainRange(int, size_t, const std::string &) const override {
        return {0, maxGainDb};
    }

    std::vector<std::string> listFrequencies(int, size_t) const override { return {"RF"}; }
    void setFrequency(int, size_t, const std::string &, double hz, const SoapySDR::Kwargs &) override {
        frequencyHz = std::round(hz / tuningStepHz) * tuningStepHz + option["mistune"];
    }
    double getFrequency(int, size_t, const std::string &) const override { return frequencyHz; }
    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string &) const override {
        return {{1e6, 6e9}};
    }
    bool hasFrequencyCorrection(int, size_t) const override { return option.at("corrects"); }
    void setFrequencyCorrection(int, size_t, double ppm) override { correctionPpm = ppm; }
    double getFrequencyCorrection(int, size_t) const override { return correctionPpm; }

    void setSampleRate(int, size_t, double asked) override {
        if (asked < 8e3 || asked > referenceHz / 2) throw std::runtime_error("rate out of range");
        rate = referenceHz / std::round(referenceHz / asked);
    }
    double getSampleRate(int, size_t) const override { return rate; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        return {{8e3, referenceHz / 2}};
    }

    void setBandwidth(int, size_t, double hz) override {
        if (hz > referenceHz) throw std::runtime_error("bandwidth out of range");
        filterHz = hz;
    }
    double getBandwidth(int, size_t) const override { return filterHz; }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override {
        if (!option.at("filter")) return {};
        return {{option.at("filter"), referenceHz / 4}};
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &,
                                  const SoapySDR::Kwargs &args) override {
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("only CF32 is supported");
        for (const auto &[key, text] : args)
            if (key != "bufflen" && key != "remote:prot") throw std::runtime_error("unknown stream argument " + key);
        receiving = direction == SOAPY_SDR_RX;
        mtu = args.count("bufflen") ? std::stoul(args.at("bufflen")) : defaultBufferSamples;
        if (option["buffer"] >= 1) mtu = option["buffer"];
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return mtu; }

    int activateStream(SoapySDR::Stream *, int, long long, size_t) override {
        if (option["dead"]) return SOAPY_SDR_NOT_SUPPORTED;
        if (receiving) air.listen();
        signalStarted = !air.exists();
        clockS = now();
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *, int, long long) override {
        air.leave();
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t asked, int &flags, long long &,
                   long timeoutUs) override {
        const double deadline = now() + timeoutUs * 1e-6;
        flags = 0;
        if (!responds(deadline)) return SOAPY_SDR_TIMEOUT;
        for (const auto &[fault, code] : std::map<std::string, int>{{"overflow", SOAPY_SDR_OVERFLOW},
                {"corrupt", SOAPY_SDR_CORRUPTION}, {"error", SOAPY_SDR_STREAM_ERROR}, {"drop", 0}}) {
            if (!strikes(fault)) continue;
            toLose += option["length"] * rate;
            if (code) return code;
        }
        Sample *out = static_cast<Sample *>(buffers[0]);
        while (toLose) {
            const size_t count = std::min({toLose, asked, mtu});
            if (!reach(clockS + count / trueRate(), deadline)) return SOAPY_SDR_TIMEOUT;
            const size_t got = hear(out, count, deadline);
            if (!got) return SOAPY_SDR_TIMEOUT;
            toLose -= got;
        }
        const size_t count = portion(asked);
        if (!reach(clockS + count / trueRate(), deadline)) return SOAPY_SDR_TIMEOUT;
        const size_t got = hear(out, count, deadline);
        return got ? int(got) : SOAPY_SDR_TIMEOUT;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags,
                    long long, long timeoutUs) override {
        const double deadline = now() + timeoutUs * 1e-6;
        if (!responds(deadline)) return SOAPY_SDR_TIMEOUT;
        if (strikes("error")) return SOAPY_SDR_STREAM_ERROR;
        if (option["failing"]) return SOAPY_SDR_ERROR;  // a log level, as from a PlutoSDR
        if (strikes("underflow")) toLose = option["length"] * rate, underflowed = true;
        if (!inBurst) clockS = std::max(clockS, now());
        if (!reach(clockS - option["fifo"], deadline)) return SOAPY_SDR_TIMEOUT;
        const std::vector<Sample> silence(toLose);
        toLose -= radiate(silence.data(), toLose, false, deadline);
        if (toLose) return SOAPY_SDR_TIMEOUT;
        const size_t count = portion(offered);
        const bool ends = (flags & SOAPY_SDR_END_BURST) && count == offered;
        const Sample *samples = static_cast<const Sample *>(buffers[0]);
        if (option["holds"]) return hold(samples, count);
        const size_t sent = radiate(samples, count, ends, deadline);
        return sent ? int(sent) : SOAPY_SDR_TIMEOUT;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &, long long &, long) override {
        if (!receiving && strikes("corrupt")) return SOAPY_SDR_CORRUPTION;
        return std::exchange(underflowed, false) ? SOAPY_SDR_UNDERFLOW : SOAPY_SDR_TIMEOUT;
    }

private:
    double crystal() const { return 1 + (option.at("ppm") - correctionPpm) * 1e-6; }
    double trueRate() const { return rate * crystal() * option.at("speed"); }
    float gain() const {
        const double db = option.at("reduction") ? maxGainDb - gainDb : gainDb;
        return std::pow(10, (db - (receiving ? unityGainDb : 0)) / 20);
    }

    // Like a HackRF behind a relay: only full buffers leave, whatever the MTU and the flags.
    int hold(const Sample *samples, size_t count) {
        held.insert(held.end(), samples, samples + count);
        if (const size_t full = option["holds"]; held.size() >= full) {
            radiate(held.data(), full, true, now() + abandonedBurstS);
            held.erase(held.begin(), held.begin() + full);
        }
        return count;
    }

    size_t portion(size_t asked) {
        const size_t count = option["fills"] ? asked : std::min(asked, mtu);
        return option["short"] ? 1 + shortReads() % count : count;
    }

    bool strikes(const std::string &fault) {
        if (!signalStarted || !(signalS >= option[fault])) return false;
        option[fault] = NAN;
        return true;
    }

    // Like an RTL-SDR, an unplugged radio gives no error, and stays dead until it is opened again.
    bool responds(double deadline) {
        if (strikes("stall")) stalledUntil = now() + option["length"];
        if (strikes("unplug")) {
            const std::lock_guard<std::mutex> held(unpluggedLock);
            unpluggedUntil[identity] = now() + option["length"];
            stalledUntil = INFINITY;
            air.leave();
        }
        return reach(stalledUntil, deadline);
    }

    void elapse(size_t samples) {
        clockS += samples / trueRate();
        if (signalStarted) signalS += samples / rate;
    }

    size_t radiate(const Sample *samples, size_t count, bool ends, double deadline) {
        const float scale = connected ? gain() : 0;
        Packet out{frequencyHz * crystal(), trueRate(), 0, 0, {}};
        size_t sent = 0;
        for (; sent < count; sent += out.count) {
            out.count = std::min(count - sent, Packet::capacity);
            out.endsBurst = ends && sent + out.count == count;
            for (size_t i = 0; i < out.count; i++) out.samples[i] = scale * samples[sent + i];
            if (!air.send(out, std::max(0.0, deadline - now()))) break;
            inBurst = !out.endsBurst;
            signalStarted = true;
        }
        elapse(sent);
        return sent;
    }

    // Takes from the air until the resampler can give a sample. False if there is none to be had.
    bool tuneIn(double deadline) {
        while (!resampler.ready()) {
            if (!air.receive(packet, inBurst ? std::max(0.0, deadline - now()) : 0)) {
                if (now() - heardAt > abandonedBurstS) inBurst = false;
                return false;
            }
            resampler.push(packet.samples, packet.count);
            inBurst = !packet.endsBurst;
            signalStarted = true;
            heardAt = now();
        }
        return true;
    }

    size_t hear(Sample *out, size_t count, double deadline) {
        const float amplification = gain();
        const double tunedHz = frequencyHz * crystal(), ownRate = trueRate(), toneHz = option["tone"];
        bool onAir = true;
        size_t done = 0;
        for (; done < count; done++) {
            onAir = onAir && tuneIn(deadline);
            if (!onAir && inBurst) break;
            Sample arriving = 0;
            if (onAir)
                arriving = channel.propagate(resampler.next(packet.sampleRate / ownRate),
                                             packet.frequencyHz - tunedHz, ownRate);
            else if (!std::isnan(toneHz))
                arriving = channel.propagate(1, toneHz - tunedHz, ownRate);
            out[done] = channel.convert(connected ? arriving + channel.disturbance(ownRate) : 0,
                                        amplification);
        }
        elapse(done);
        return done;
    }

    const SoapySDR::Kwargs identity;
    std::map<std::string, double> option;
    Air air;
    Channel channel;
    Resampler resampler;
    Packet packet{};
    std::vector<Sample> held;
    std::minstd_rand shortReads;
    double frequencyHz = 100e6, rate = 1e6, gainDb = unityGainDb, correctionPpm = 0;
    double filterHz = referenceHz / 4;
    double clockS = 0;  // the moment of the next sample
    double signalS = 0, stalledUntil = 0, heardAt = 0;
    size_t mtu = defaultBufferSamples, toLose = 0;
    bool receiving = false, connected = true, inBurst = false, signalStarted = false;
    bool underflowed = false;
};

// SoapySDR hands out one device for each result, so the result holds every argument.
SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    if (!plugged(args)) return {};
    try {
        parse(args);
        if (args.count("air")) Air{args.at("air")};
    } catch (const std::runtime_error &) {
        return {};  // no such radio exists, and opening it says why
    }
    return {identify(args)};
}

SoapySDR::Device *make(const SoapySDR::Kwargs &args) { return new TestRadio(args); }

const SoapySDR::Registry registered("polartest", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
