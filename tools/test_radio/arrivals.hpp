// The bursts that reach one receiver, each at its own moment. Those that overlap add up.
#pragma once
#include <deque>
#include <map>

#include "air.hpp"
#include "channel.hpp"

class Arrivals {
public:
    explicit Arrivals(Channel &channel) : channel(channel) {}

    void collect(Listener &listener) {
        for (Packet packet; listener.receive(packet);) add(packet);
    }

    // The moment up to which all is known: a transmitter that is late within a burst is waited for.
    // A burst that is only found after its moment, `clockS`, is heard that much later, and whole.
    double knownUntil(double clockS) {
        double known = INFINITY;
        for (auto &[name, station] : stations) {
            double freeS = clockS;
            for (Burst &burst : station.bursts) {
                burst.nextS = std::max(burst.nextS, freeS);
                freeS = burst.nextS + burst.samples.left() / burst.sampleRate;
                if (!burst.ended) known = std::min(known, freeS);
            }
        }
        return known;
    }

    void abandonSilentStations() {
        for (auto &[name, station] : stations)
            if (!station.bursts.empty() && now() - station.heardAt > abandonedS)
                station.bursts.back().ended = true;
    }

    // Forgets what was on the air before this moment.
    void missUntil(double momentS) {
        for (auto &[name, station] : stations)
            for (Burst &burst : station.bursts) {
                burst.samples.skip(std::max(0.0, momentS - burst.nextS) * burst.sampleRate);
                burst.nextS = std::max(burst.nextS, momentS);
            }
    }

    // Adds to `out`, which begins at `clockS`. Returns whether any station was heard.
    bool mix(Sample *out, size_t count, double clockS, double tunedHz, double rate) {
        bool heard = false;
        for (auto &[name, station] : stations)
            for (auto &bursts = station.bursts; !bursts.empty(); bursts.pop_front()) {
                Burst &burst = bursts.front();
                size_t at = std::llround(std::max(0.0, burst.nextS - clockS) * rate);
                if (at >= count) break;
                const double step = burst.sampleRate / rate, apartHz = burst.frequencyHz - tunedHz;
                for (; at < count && burst.hasSample(); at++, heard = true)
                    out[at] += channel.propagate(station.path, burst.samples.next(step), apartHz, rate);
                burst.nextS = clockS + at / rate;
                if (at == count || !burst.ended) break;
            }
        return heard;
    }

private:
    struct Burst {
        double nextS;  // when its next sample is heard
        double frequencyHz, sampleRate;
        double sentUntilS = 0;
        bool ended = false, flushed = false;
        Resampler samples;

        bool hasSample() {
            if (!samples.ready() && ended && !std::exchange(flushed, true)) samples.flush();
            return samples.ready();
        }
    };

    struct Station {
        Path path;
        std::deque<Burst> bursts;
        double heardAt = 0;
    };

    static bool continues(const Burst &burst, const Packet &packet) {
        const bool adjoins = std::abs(packet.momentS - burst.sentUntilS) * packet.sampleRate < 0.5;
        return !burst.ended || (adjoins && !burst.flushed);
    }

    void add(const Packet &packet) {
        Station &station = stations[packet.station];
        if (station.bursts.empty() || !continues(station.bursts.back(), packet))
            station.bursts.push_back({packet.momentS});
        Burst &burst = station.bursts.back();
        burst.frequencyHz = packet.frequencyHz, burst.sampleRate = packet.sampleRate;
        burst.samples.push(packet.samples, packet.count);
        burst.sentUntilS = packet.momentS + packet.count / packet.sampleRate;
        burst.ended = packet.endsBurst;
        station.heardAt = now();
    }

    Channel &channel;
    std::map<uint64_t, Station> stations;
};
