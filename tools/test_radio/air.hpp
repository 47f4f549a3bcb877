// The air between test radios: a folder with a named pipe for each listener, into all of which
// every transmitter writes its samples.
#pragma once
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <complex>
#include <filesystem>
#include <map>
#include <random>
#include <stdexcept>
#include <string>

using Sample = std::complex<float>;

// A station that makes another wait this long is taken to have gone.
constexpr double abandonedS = 1.5;

// Seconds on the one clock that all processes share.
inline double now() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

// A pipe takes a write of up to PIPE_BUF bytes whole or not at all, so packets never split.
struct Packet {
    static constexpr size_t capacity = (PIPE_BUF - 40) / sizeof(Sample);
    uint64_t station;
    double momentS;                  // of the first sample
    double frequencyHz, sampleRate;  // the true ones, with the crystal's error
    uint32_t count, endsBurst;
    Sample samples[capacity];
};
static_assert(sizeof(Packet) <= PIPE_BUF);

inline const std::string pipeSuffix = ".listener";

inline uint64_t randomId() {
    std::random_device random;
    return uint64_t(random()) << 32 | random();
}

inline void makeAir(const std::string &folder) {
    mkdir(folder.c_str(), 0700);
    if (std::error_code error; !std::filesystem::is_directory(folder, error))
        throw std::runtime_error("air=" + folder + " must be a folder, or a new name for one");
}

inline bool waitForEvent(int pipe, short event, double deadline) {
    pollfd watched{pipe, event, 0};
    return poll(&watched, 1, int(std::ceil(std::max(0.0, deadline - now()) * 1e3))) > 0;
}

class Listener {
public:
    ~Listener() { leave(); }

    void join(const std::string &folder) {
        if (folder.empty() || pipe >= 0) return;
        path = folder + "/" + std::to_string(randomId()) + pipeSuffix;
        mkfifo(path.c_str(), 0600);
        // Opened for writing too, so that a transmitter's exit is no end of file.
        pipe = open(path.c_str(), O_RDWR | O_NONBLOCK | O_CLOEXEC);
#ifdef F_SETPIPE_SZ
        fcntl(pipe, F_SETPIPE_SZ, 1 << 20);  // so that transmitters seldom wait
#endif
    }

    void leave() {
        if (pipe < 0) return;
        unlink(path.c_str());
        close(pipe);
        pipe = -1;
    }

    bool wait(double deadline) { return waitForEvent(pipe, POLLIN, deadline); }

    bool receive(Packet &packet) {
        return pipe >= 0 && read(pipe, &packet, sizeof packet) == sizeof packet &&
               packet.count <= Packet::capacity;
    }

private:
    std::string path;
    int pipe = -1;
};

class Broadcaster {
public:
    explicit Broadcaster(const std::string &folder) : folder(folder) {}
    ~Broadcaster() {
        for (const auto &[path, pipe] : pipes) close(pipe);
    }

    void findListeners() {
        std::error_code error;
        for (const auto &entry : std::filesystem::directory_iterator(folder, error)) {
            const auto &path = entry.path();
            if (path.extension() != pipeSuffix || pipes.count(path) || !entry.is_fifo(error)) continue;
            const int pipe = open(path.c_str(), O_WRONLY | O_NONBLOCK | O_CLOEXEC);
            if (pipe >= 0) pipes[path] = pipe;
        }
    }

    // False if a listener has no room in time. What nobody listens to is gone, as on real air.
    bool send(const Packet &packet, double deadline) {
        for (const auto &[path, pipe] : pipes)
            if (!waitForEvent(pipe, POLLOUT, deadline)) return false;
        for (auto entry = pipes.begin(); entry != pipes.end();) {
            if (deliver(packet, entry->second)) {
                ++entry;
            } else {
                close(entry->second);
                entry = pipes.erase(entry);
            }
        }
        return true;
    }

private:
    // Another transmitter may have taken the room meanwhile.
    static bool deliver(const Packet &packet, int pipe) {
        while (write(pipe, &packet, sizeof packet) < 0)
            if (errno != EAGAIN || !waitForEvent(pipe, POLLOUT, now() + abandonedS)) return false;
        return true;
    }

    const std::string folder;
    std::map<std::string, int> pipes;
};
