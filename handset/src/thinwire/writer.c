/* voice-1's frames into messages, as docs/formats.md specifies them.
 * The reference is transports/datagram/frame_packer.py. */
#include <string.h>

#include "parts.h"

/* Sends the held frames from `first` up to `stop`, with a step of one or, interleaved, of two. */
static void send_message(thinwire_handset *handset, int first, int stop, int step) {
    const struct thinwire_writer *writer = &handset->own.voice_1;
    uint8_t message[THINWIRE_LONGEST_MESSAGE_BYTES];
    const size_t frame_bytes = (size_t)writer->frame_bytes;
    size_t size = THINWIRE_HEADER_BYTES;
    bool last = false;
    for (int frame = first; frame < stop; frame += step) {
        memcpy(message + size, writer->codes + frame * writer->frame_bytes, frame_bytes);
        size += frame_bytes;
        last = frame == writer->held_frames - 1;
    }
    const int first_frame = writer->sent_frames + first;
    thinwire_send_message(&handset->sender, message, size, first_frame, step == 2, last);
}

static void send_frames(thinwire_handset *handset, int count) {
    struct thinwire_writer *writer = &handset->own.voice_1;
    const int bytes = count * writer->frame_bytes;
    thinwire_number_utterance(&handset->sender, writer->codes, bytes);
    if (count <= writer->message_frames) {
        send_message(handset, 0, count, 1);
    } else { /* The message that holds the latest frame goes second. */
        send_message(handset, count % 2, count, 2);
        send_message(handset, 1 - count % 2, count, 2);
    }
    writer->sent_frames += count;
    writer->held_frames -= count;
    memmove(writer->codes, writer->codes + bytes,
            (size_t)(writer->held_frames * writer->frame_bytes));
}

void thinwire_hold_frame(thinwire_handset *handset, const uint8_t *codes) {
    struct thinwire_writer *writer = &handset->own.voice_1;
    if (writer->sent_frames + writer->held_frames == MAX_FRAMES) thinwire_send_rest(handset);
    uint8_t *place = writer->codes + writer->held_frames++ * writer->frame_bytes;
    memcpy(place, codes, (size_t)writer->frame_bytes);
}

void thinwire_send_rounds(thinwire_handset *handset) {
    struct thinwire_writer *writer = &handset->own.voice_1;
    const int round_frames = writer->message_frames > 1 ? 2 * writer->message_frames : 1;
    /* A round waits for the frame after it, which shows that it is not the last. */
    while (writer->held_frames > round_frames) send_frames(handset, round_frames);
}

void thinwire_send_rest(thinwire_handset *handset) {
    struct thinwire_writer *writer = &handset->own.voice_1;
    if (!writer->held_frames) return;
    thinwire_send_rounds(handset);
    send_frames(handset, writer->held_frames);
    writer->sent_frames = 0;
}
