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

// The state of the propagation path from one transmitter.
struct Path {
    std::vector<Sample> echoes;
    size_t echoPlace = 0;
    double phase = 0, elapsedS = 0;
};

// The paths, the receiver's oscillator, its amplifier and its converter.
class Channel {
public:
    explicit Channel(const Impairments &impairments) : impairments(impairments), random(unsigned(impairments.seed)) {
        std::normal_distribution<float> distribution;
        for (float &value : normals) value = distribution(random);
    }

    // `apartHz` is how far the transmitter is tuned above the receiver.
    Sample propagate(Path &path, Sample sent, double apartHz, double sampleRate) {
        auto &[echoes, echoPlace, phase, elapsedS] = path;
        const double offsetHz = apartHz + impairments.offsetHz + impairments.driftHzPerS * elapsedS;
        elapsedS += 1 / sampleRate;
        if (std::abs(offsetHz) > sampleRate / 2) return 0;  // outside the receiver's filter
        phase += 2 * M_PI * offsetHz / sampleRate;
        if (impairments.linewidthHz > 0)
            phase += normal() * std::sqrt(2 * M_PI * impairments.linewidthHz / sampleRate);
        if (std::abs(phase) > M_PI) phase -= std::copysign(2 * M_PI, phase);
        if (!std::isnan(impairments.echoDb)) {
            echoes.resize(impairments.echoSamples);
            Sample &earlier = echoes[echoPlace++ % echoes.size()];
            sent += echoGain * std::exchange(earlier, sent);
        }
        return sent * std::polar(pathGain * fading(elapsedS), float(phase));
    }

    // The interfering carrier and impulse noise, whose levels are relative to a signal of RMS 0.5.
    Sample interference(double sampleRate) {
        Sample sum = 0;
        if (!std::isnan(impairments.interfererDb)) {
            interfererCycles += impairments.interfererHz / sampleRate;
            interfererCycles -= std::floor(interfererCycles);
            sum = std::polar(interfererAmplitude, float(2 * M_PI * interfererCycles));
        }
        if (impairments.impulseShare > 0 && random() * 0x1p-64 < impairments.impulseShare)
            sum += std::polar(50 * pathGain, normal() * 10);
        return sum;
    }

    Sample convert(Sample arriving, float gain) {
        const float i = arriving.real() + noise * normal();
        const float q = arriving.imag() + noise * normal();
        return {quantise(gain * i + impairments.dc), quantise(gain * q - impairments.dc)};
    }

private:
    // Drawn from a table, since the radio runs in the receiver's own reading thread.
    float normal() { return normals[random() >> 48]; }

    // Fades of 30 dB come in turn, each lasting `fadeS`, with soft edges.
    float fading(double elapsedS) const {
        if (!(impairments.fadedShare > 0)) return 1;
        const double into = std::fmod(elapsedS / impairments.fadeS + 1.5, 1 / impairments.fadedShare);
        return std::clamp(10 * std::abs(into - 0.6) - 4.5, 0.03, 1.0);
    }

    float quantise(float value) const {
        return std::clamp(std::rint(value * levels), -levels, levels - 1) / levels;
    }

    const Impairments impairments;
    const float pathGain = std::pow(10, -impairments.lossDb / 20);
    const float noise = std::pow(10, impairments.noiseDb / 20) / std::sqrt(2);
    const float levels = std::pow(2, impairments.bits - 1);
    std::linear_congruential_engine<uint64_t, 6364136223846793005u, 1, 0> random;
    std::array<float, 1 << 16> normals;
    const Sample echoGain = float(std::pow(10, impairments.echoDb / 20)) * Sample(0.6f, 0.8f);
    const float interfererAmplitude = 0.5 * pathGain * std::pow(10, impairments.interfererDb / 20);
    double interfererCycles = 0;
};
