/* Taking audio, and the choice of which queued audio is coded and which is dropped.
 *
 * Samples are gathered into hops of 10 ms. With push to talk, each hop is coded at once. Hands
 * free, it waits in a queue until the detector has decided whether it belongs to an utterance.
 *
 * stages/audio/vad/endpointer.py holds up to 1.5 s of audio that may yet prove to be speech. That
 * would not fit here. So a hop that overflows the queue is coded before the decision, and its codes
 * are held, to be sent or dropped later. */
#include <string.h>

#include "parts.h"

/* Audio that was held back is coded at this multiple of real time, to keep each call short. */
enum { CATCH_UP_HOPS = 2 };

static bool is_sending(const thinwire_handset *handset) {
    return !handset->hands_free || handset->detector.speaking;
}

static int examined_hops(const thinwire_handset *handset) {
    return handset->queue.count - handset->pending_hops;
}

static int16_t *hop_being_filled(struct thinwire_queue *queue) {
    return queue->hops[(queue->oldest + queue->count) % THINWIRE_QUEUE_HOPS];
}

static void drop_hops(struct thinwire_queue *queue, int count) {
    queue->oldest = (queue->oldest + count) % THINWIRE_QUEUE_HOPS;
    queue->count -= count;
}

static void reset_codec(thinwire_handset *handset) {
    memset(&handset->analysis, 0, sizeof handset->analysis);
    memset(&handset->network, 0, sizeof handset->network);
    handset->codec->reset(handset);
    handset->coding = false;
}

static void reset_stream(thinwire_handset *handset) {
    reset_codec(handset);
    memset(&handset->high_pass, 0, sizeof handset->high_pass);
    thinwire_reset_tones(&handset->tones);
    thinwire_reset_detector(&handset->detector);
    handset->queue.count = handset->queue.filled_samples = handset->pending_hops = 0;
}

/* Codes a hop, or silence for NULL. Messages leave only if it is known to be in an utterance. */
static void code_hop(thinwire_handset *handset, const int16_t *hop, bool known) {
    handset->coding = true;
    if (thinwire_analyse(&handset->analysis, hop, &handset->scratch.spectrum))
        handset->codec->code_frame(handset, known);
}

static void code_queued(thinwire_handset *handset, int count, bool known) {
    for (; count > 0; count--) {
        code_hop(handset, handset->queue.hops[handset->queue.oldest], known);
        drop_hops(&handset->queue, 1);
    }
}

static void end_utterance(thinwire_handset *handset) {
    if (!handset->coding) return;
    while (handset->analysis.hops) code_hop(handset, NULL, true);
    for (int n = 0; n < handset->codec->look_ahead_frames * THINWIRE_FRAME_HOPS; n++)
        code_hop(handset, NULL, true);
    handset->codec->send_rest(handset);
    reset_codec(handset);
}

/* How many of the queued hops are known to belong to the utterance. */
static int spoken_hops(const thinwire_handset *handset) {
    const int pause_hops = handset->detector.quiet - THINWIRE_POST_ROLL_HOPS;
    return examined_hops(handset) - (pause_hops > 0 ? pause_hops : 0);
}

/* Drops all but so many examined hops. If more are wanted than are queued, the held codes stay. */
static void keep_only(thinwire_handset *handset, int hops) {
    if (hops > examined_hops(handset)) return;
    drop_hops(&handset->queue, examined_hops(handset) - hops);
    if (handset->coding) reset_codec(handset);
}

static void keep_from_pre_roll(thinwire_handset *handset) {
    keep_only(handset, thinwire_hops_since_onset(&handset->detector) + THINWIRE_PRE_ROLL_HOPS);
}

static void detect_oldest_pending(thinwire_handset *handset) {
    const int age = --handset->pending_hops;
    const bool was_speaking = handset->detector.speaking, is_tone = handset->tones.mask >> age & 1;
    if (thinwire_detect(&handset->detector, handset->tones.levels_db[age], is_tone)) {
        code_queued(handset, spoken_hops(handset), true);
        end_utterance(handset);
        keep_from_pre_roll(handset);
    } else if (was_speaking) {
        const int hops = spoken_hops(handset);
        code_queued(handset, hops < CATCH_UP_HOPS ? hops : CATCH_UP_HOPS, true);
    } else if (is_tone) {
        keep_only(handset, 0);
    } else {
        keep_from_pre_roll(handset);
    }
}

static void process_hands_free(thinwire_handset *handset, const int16_t *hop) {
    const float level_db =
        thinwire_measure(&handset->high_pass, hop, thinwire_next_tone_hop(&handset->tones));
    thinwire_find_tones(&handset->tones, level_db);
    if (++handset->pending_hops > THINWIRE_TONE_DELAY_HOPS) detect_oldest_pending(handset);
    if (handset->queue.count == THINWIRE_QUEUE_HOPS) code_queued(handset, 1, is_sending(handset));
}

void thinwire_start(thinwire_handset *handset, const struct thinwire_codec *codec,
                    bool hands_free) {
    handset->codec = codec;
    handset->hands_free = hands_free;
    reset_stream(handset);
}

void thinwire_push(thinwire_handset *handset, const int16_t *samples, size_t count) {
    struct thinwire_queue *queue = &handset->queue;
    if (!handset->codec) return;
    while (count) {
        int16_t *hop = hop_being_filled(queue);
        const size_t room = (size_t)(THINWIRE_HOP_SAMPLES - queue->filled_samples);
        const size_t taken = count < room ? count : room;
        memcpy(hop + queue->filled_samples, samples, taken * sizeof *samples);
        queue->filled_samples += (int)taken;
        if (taken < room) return;
        samples += taken;
        count -= taken;
        queue->filled_samples = 0;
        queue->count++;
        if (handset->hands_free)
            process_hands_free(handset, hop);
        else
            code_queued(handset, 1, true);
    }
}

void thinwire_finish(thinwire_handset *handset) {
    struct thinwire_queue *queue = &handset->queue;
    if (!handset->codec) return;
    while (handset->pending_hops) detect_oldest_pending(handset);
    if (!is_sending(handset)) {
        thinwire_flush_detector(&handset->detector);
        keep_from_pre_roll(handset);
    }
    if (is_sending(handset)) {
        code_queued(handset, spoken_hops(handset), true);
        if (queue->filled_samples && handset->detector.quiet < THINWIRE_POST_ROLL_HOPS) {
            int16_t *hop = hop_being_filled(queue);
            for (int n = queue->filled_samples; n < THINWIRE_HOP_SAMPLES; n++) hop[n] = 0;
            code_hop(handset, hop, true);
        }
        end_utterance(handset);
    }
    reset_stream(handset);
}
