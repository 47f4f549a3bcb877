// The air between two test radios: a named pipe that carries the transmitter's samples.
#pragma once
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <complex>
#include <stdexcept>
#include <string>

using Sample = std::complex<float>;

// A pipe takes a write of up to PIPE_BUF bytes whole or not at all, so packets never split.
struct Packet {
    static constexpr size_t capacity = (PIPE_BUF - 32) / sizeof(Sample);
    double frequencyHz, sampleRate;  // the true ones, with the crystal's error
    uint32_t count, endsBurst;
    Sample samples[capacity];
};

class Air {
public:
    explicit Air(const std::string &path) : path(path) {
        if (path.empty()) return;
        struct stat status;
        mkfifo(path.c_str(), 0600);
        if (stat(path.c_str(), &status) != 0 || !S_ISFIFO(status.st_mode))
            throw std::runtime_error("air=" + path + " must be a named pipe, or a new name for one");
    }
    ~Air() { leave(); }

    bool exists() const { return !path.empty(); }

    // Opened for writing too, so that a transmitter's exit is no end of file.
    void listen() {
        if (exists() && pipe < 0) pipe = open(path.c_str(), O_RDWR | O_NONBLOCK | O_CLOEXEC);
    }

    void leave() {
        if (pipe >= 0) close(pipe);
        pipe = -1;
    }

    // False if the listener has no room in time. What nobody listens to is gone, as on real air.
    bool send(const Packet &packet, double timeoutS) {
        if (exists() && pipe < 0) pipe = open(path.c_str(), O_WRONLY | O_NONBLOCK | O_CLOEXEC);
        if (pipe < 0) return true;
        if (!await(POLLOUT, timeoutS)) return false;
        if (write(pipe, &packet, sizeof packet) >= 0) return true;
        if (errno == EAGAIN) return false;
        leave();
        return true;
    }

    bool receive(Packet &packet, double timeoutS) {
        return pipe >= 0 && await(POLLIN, timeoutS) &&
               read(pipe, &packet, sizeof packet) == sizeof packet &&
               packet.count <= Packet::capacity;
    }

private:
    bool await(short event, double timeoutS) {
        pollfd watched{pipe, event, 0};
        return poll(&watched, 1, int(timeoutS * 1e3)) > 0;
    }

    std::string path;
    int pipe = -1;
};
