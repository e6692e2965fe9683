/* A program that knows nothing of voice-2, in C or C++. It would get a warning, or read rubbish,
 * if the config gained a field or the status a value. It codes its input as thinwire-encode. */
#include <stdio.h>
#include <string.h>

#include "thinwire.h"

static void print_message(void *context, const uint8_t *message, size_t size) {
    (void)context;
    for (size_t n = 0; n < size; n++) printf("%02x", message[n]);
    putchar('\n');
}

int main(void) {
    static thinwire_handset handset;
    const thinwire_config by_position = {400, 51, true, print_message, NULL};
    thinwire_config config;
    memset(&config, 0xA5, sizeof config);
    config.bit_rate = by_position.bit_rate;
    config.mtu = by_position.mtu;
    config.hands_free = by_position.hands_free;
    config.send = by_position.send;
    config.context = by_position.context;
    switch (thinwire_init(&handset, &config)) {
        case THINWIRE_OK:
            break;
        case THINWIRE_BAD_BIT_RATE:
        case THINWIRE_BAD_MTU:
        case THINWIRE_NO_SEND:
            return 1;
    }
    int16_t samples[160];
    for (size_t count; (count = fread(samples, sizeof *samples, 160, stdin)) > 0;)
        thinwire_push(&handset, samples, count);
    thinwire_finish(&handset);
    return 0;
}
