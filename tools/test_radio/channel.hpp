// What happens to a signal between two radios. It shares no code with the receiver that it tests.
#pragma once
#include <algorithm>
#include <array>
#include <cmath>
#include <random>
#include <utility>
#include <vector>

#include "air.hpp"

// Windowed-sinc interpolation from the transmitter's sample clock to the receiver's.
class Resampler {
public:
    static constexpr int taps = 16, phases = 1024;

    void push(const Sample *samples, size_t count) {
        if (const size_t used = std::min(size_t(position), input.size()); 2 * used > input.size()) {
            input.erase(input.begin(), input.begin() + used);
            position -= used;
        }
        input.insert(input.end(), samples, samples + count);
    }

    void flush() { input.resize(input.size() + taps / 2); }
    void skip(double samples) { position += samples; }
    double left() const { return std::max(0.0, double(input.size()) - taps - position); }
    bool ready() const { return size_t(position) + taps <= input.size(); }

    Sample next(double step) {
        const size_t first = size_t(position);
        const auto &weights = bank[std::lround((position - first) * phases)];
        Sample sum = 0;
        for (int tap = 0; tap < taps; tap++) sum += weights[tap] * input[first + tap];
        position += step;
        return sum;
    }

private:
    static inline const auto bank = [] {
        std::vector<std::array<float, taps>> weights(phases + 1);
        for (int phase = 0; phase <= phases; phase++)
            for (int tap = 0; tap < taps; tap++) {
                const double x = M_PI * (tap - (taps / 2 - 1) - double(phase) / phases);
                const double hann = 0.5 + 0.5 * std::cos(2 * x / taps);
                weights[phase][tap] = hann * (x == 0 ? 1 : std::sin(x) / x);
            }
        return weights;
    }();
    std::vector<Sample> input = std::vector<Sample>(taps / 2 - 1);
    double position = 0;
};

struct Impairments {
    double lossDb, noiseDb, offsetHz, driftHzPerS, linewidthHz, dc, bits, seed;
    double echoDb, echoSamples, interfererDb, interfererHz, impulseShare, fadedShare, fadeS;
};

// The state of the way from one transmitter.
struct Path {
    std::vector<Sample> echoes;
    size_t echoPlace = 0;
    double phase = 0, elapsedS = 0;
};

// The paths, the receiver's oscillator, its amplifier and its converter.
class Channel {
public:
    explicit Channel(const Impairments &given) : given(given), random(unsigned(given.seed)) {
        std::normal_distribution<float> distribution;
        for (float &value : normals) value = distribution(random);
    }

    // `apartHz` is how far the transmitter is tuned above the receiver.
    Sample propagate(Path &path, Sample sent, double apartHz, double sampleRate) {
        auto &[echoes, echoPlace, phase, elapsedS] = path;
        const double offsetHz = apartHz + given.offsetHz + given.driftHzPerS * elapsedS;
        elapsedS += 1 / sampleRate;
        if (std::abs(offsetHz) > sampleRate / 2) return 0;  // outside the receiver's filter
        phase += 2 * M_PI * offsetHz / sampleRate;
        if (given.linewidthHz > 0)
            phase += normal() * std::sqrt(2 * M_PI * given.linewidthHz / sampleRate);
        if (std::abs(phase) > M_PI) phase -= std::copysign(2 * M_PI, phase);
        if (!std::isnan(given.echoDb)) {
            echoes.resize(given.echoSamples);
            Sample &earlier = echoes[echoPlace++ % echoes.size()];
            sent += echoGain * std::exchange(earlier, sent);
        }
        return sent * std::polar(pathGain * fading(elapsedS), float(phase));
    }

    // Other people's carrier and sparks, whose sizes count from a signal of RMS 0.5.
    Sample disturbance(double sampleRate) {
        Sample sum = 0;
        if (!std::isnan(given.interfererDb)) {
            interfererCycles += given.interfererHz / sampleRate;
            interfererCycles -= std::floor(interfererCycles);
            sum = std::polar(interfererSize, float(2 * M_PI * interfererCycles));
        }
        if (given.impulseShare > 0 && random() * 0x1p-64 < given.impulseShare)
            sum += std::polar(50 * pathGain, normal() * 10);
        return sum;
    }

    Sample convert(Sample arriving, float gain) {
        const float i = arriving.real() + noise * normal();
        const float q = arriving.imag() + noise * normal();
        return {quantise(gain * i + given.dc), quantise(gain * q - given.dc)};
    }

private:
    // Drawn from a table, since the radio runs in the receiver's own reading thread.
    float normal() { return normals[random() >> 48]; }

    // Fades of 30 dB come in turn, each lasting `fadeS`, with soft edges.
    float fading(double elapsedS) const {
        if (!(given.fadedShare > 0)) return 1;
        const double into = std::fmod(elapsedS / given.fadeS + 1.5, 1 / given.fadedShare);
        return std::clamp(10 * std::abs(into - 0.6) - 4.5, 0.03, 1.0);
    }

    float quantise(float value) const {
        return std::clamp(std::rint(value * levels), -levels, levels - 1) / levels;
    }

    const Impairments given;
    const float pathGain = std::pow(10, -given.lossDb / 20);
    const float noise = std::pow(10, given.noiseDb / 20) / std::sqrt(2);
    const float levels = std::pow(2, given.bits - 1);
    std::linear_congruential_engine<uint64_t, 6364136223846793005u, 1, 0> random;
    std::array<float, 1 << 16> normals;
    const Sample echoGain = float(std::pow(10, given.echoDb / 20)) * Sample(0.6f, 0.8f);
    const float interfererSize = 0.5 * pathGain * std::pow(10, given.interfererDb / 20);
    double interfererCycles = 0;
};
