/* A Thinwire handset: speech in, messages of the codec voice-1 or voice-2 out.
 *
 * It uses no heap and no globals, so any number of handsets can run at once. One handset must not
 * be called from two threads at a time, or from its own `send`. */
#ifndef THINWIRE_H
#define THINWIRE_H

#include "thinwire/state.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A handset's memory, and what voice-2 needs besides. They are too large for a small stack, and
 * their fields are private. */
typedef struct thinwire_handset thinwire_handset;
typedef struct thinwire_voice_2_state thinwire_voice_2_state;

typedef struct {
    int bit_rate;    /* 200, 400, 600 or 800 bit/s. */
    size_t mtu;      /* The most bytes in a message, from 11 up. None is ever longer than 512. */
    bool hands_free; /* Send only the speech in the audio. If false, send it all: push to talk. */
    /* Gets each message, during thinwire_push or thinwire_finish. Copy what you need to keep. */
    void (*send)(void *context, const uint8_t *message, size_t size);
    void *context;
} thinwire_config;

typedef enum {
    THINWIRE_OK, THINWIRE_BAD_BIT_RATE, THINWIRE_BAD_MTU, THINWIRE_NO_SEND
} thinwire_status;

/* Prepares a handset for voice-1, and copies the config. After an error it ignores all audio. */
thinwire_status thinwire_init(thinwire_handset *handset, const thinwire_config *config);

/* The same for voice-2. The handset goes on using `state`. The bit rate is a mean, from 200 to 800
 * in steps of 100. An MTU under 22 gives THINWIRE_BAD_MTU: use voice-1 for such short messages.
 * With `fill`, an utterance's last message has the highest bit rate that fits it. */
thinwire_status thinwire_init_voice_2(thinwire_handset *handset, thinwire_voice_2_state *state,
                                      const thinwire_config *config, bool fill);

/* Takes any number of mono samples at 16 kHz. It does the coding, so call it from a task or the
 * main loop, not from an interrupt. */
void thinwire_push(thinwire_handset *handset, const int16_t *samples, size_t count);

/* Sends the rest of the utterance, as when the button is let go. More may be pushed after. */
void thinwire_finish(thinwire_handset *handset);

#ifdef __cplusplus
}
#endif
#endif
