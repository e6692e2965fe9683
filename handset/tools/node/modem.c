/* The line to a KISS modem: a serial device, or a TCP connection to a program such as Dire Wolf. */
#include "system.h"

#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <termios.h>
#include <unistd.h>

static speed_t speed_of(int baud) {
    static const struct {
        int baud;
        speed_t speed;
    } speeds[] = {{1200, B1200},   {2400, B2400},     {4800, B4800},
                  {9600, B9600},   {19200, B19200},   {38400, B38400},
                  {57600, B57600}, {115200, B115200}, {230400, B230400}};
    for (size_t n = 0; n < sizeof speeds / sizeof *speeds; n++)
        if (speeds[n].baud == baud) return speeds[n].speed;
    fail(BAD_USAGE, "--baud should be a usual speed from 1200 to 230400, not %d", baud);
    return B0;
}

static int open_serial(const char *path, int baud) {
    const speed_t speed = speed_of(baud);
    /* Without O_NONBLOCK, this would wait for a telephone modem's carrier. */
    const int modem = open(path, O_RDWR | O_NOCTTY | O_NONBLOCK);
    if (modem < 0) fail(EXIT_FAILURE, "cannot open %s: %s", path, strerror(errno));
    struct termios settings;
    if (tcgetattr(modem, &settings)) fail(EXIT_FAILURE, "%s is not a serial device", path);
    cfmakeraw(&settings);
    settings.c_iflag &= ~(tcflag_t)IXOFF;
    settings.c_cflag = (settings.c_cflag & ~(tcflag_t)(CSTOPB | CRTSCTS)) | CLOCAL | CREAD;
    if (cfsetspeed(&settings, speed) || tcsetattr(modem, TCSANOW, &settings) ||
        fcntl(modem, F_SETFL, 0))
        fail(EXIT_FAILURE, "cannot set up %s: %s", path, strerror(errno));
    return modem;
}

static int open_tcp(const char *name, const char *colon) {
    const bool in_brackets = name[0] == '[' && colon[-1] == ']'; /* This is an IPv6 address. */
    char *host = strndup(name + in_brackets, (size_t)(colon - name - 2 * in_brackets));
    char *end;
    const long port = strtol(colon + 1, &end, 10);
    if (*end || port < 1 || port > UINT16_MAX)
        fail(BAD_USAGE, "--kiss needs a port from 1 to 65535, not '%s'", colon + 1);
    struct addrinfo wanted = {.ai_socktype = SOCK_STREAM}, *found;
    const int error = getaddrinfo(host, colon + 1, &wanted, &found);
    if (error) fail(EXIT_FAILURE, "cannot find %s: %s", name, gai_strerror(error));
    int modem = -1, cause = 0;
    for (const struct addrinfo *each = found; each && modem < 0; each = each->ai_next) {
        modem = socket(each->ai_family, each->ai_socktype, each->ai_protocol);
        if (modem >= 0 && !connect(modem, each->ai_addr, each->ai_addrlen)) break;
        cause = errno;
        if (modem >= 0) close(modem);
        modem = -1;
    }
    freeaddrinfo(found);
    free(host);
    if (modem < 0) fail(EXIT_FAILURE, "cannot open %s: %s", name, strerror(cause));
    return modem;
}

int open_modem(const char *name, int baud) {
    signal(SIGPIPE, SIG_IGN); /* A broken connection should give an error, and not a silent end. */
    if (strstr(name, "://"))
        fail(BAD_USAGE, "--kiss should be a device or HOST:PORT, not the address '%s'", name);
    const char *colon = strrchr(name, ':');
    return colon && !strchr(name, '/') ? open_tcp(name, colon) : open_serial(name, baud);
}

void write_modem(int modem, const uint8_t *bytes, size_t size) {
    while (size) {
        const ssize_t written = write(modem, bytes, size);
        if (written < 0) fail(EXIT_FAILURE, "the modem is gone: %s", strerror(errno));
        bytes += written;
        size -= (size_t)written;
    }
}

size_t read_modem(int modem, uint8_t *bytes, size_t room_bytes, int wait_ms) {
    struct pollfd wanted = {.fd = modem, .events = POLLIN};
    if (poll(&wanted, 1, wait_ms) <= 0) return 0;
    const ssize_t size = read(modem, bytes, room_bytes);
    if (size <= 0)
        fail(EXIT_FAILURE, "the modem is gone: %s", size ? strerror(errno) : "the line was closed");
    return (size_t)size;
}
