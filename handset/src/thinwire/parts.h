/* What the library's files offer each other. Those that keep state start from zeros, unless they
 * have a function to reset it. */
#ifndef THINWIRE_PARTS_H
#define THINWIRE_PARTS_H

#include "state.h"

/* spectrum.c: The power in each mel band of a window of samples. */
void thinwire_mel_power(const int16_t *samples, float *bands);

/* analysis.c: Takes a hop, or silence for NULL, and says whether `inputs` now holds a frame's. */
bool thinwire_analyse(struct thinwire_analysis *analysis, const int16_t *hop);

/* matrix.c: A matrix of rows times a vector, which it may reorder. Both are aligned to four
 * bytes. The rows are a multiple of four, and the columns of eight. Up to 512 columns cannot
 * overflow. */
void thinwire_multiply(const int8_t *matrix, int rows, int columns, int16_t *vector, int32_t *sums);

/* network.c: Takes a frame's inputs, and says whether it gave the codes of an earlier frame. */
bool thinwire_encode(struct thinwire_network *network, const float *inputs, uint8_t *codes);

/* levels.c: Filters hum and rumble out of a hop, and gives its level in dB of full scale. */
float thinwire_measure(struct thinwire_high_pass *filter, const int16_t *hop, float *filtered);
void thinwire_reset_floor(struct thinwire_noise_floor *noise);
void thinwire_track_floor(struct thinwire_noise_floor *noise, float level_db);

/* tones.c: `next_tone_hop` makes room for a filtered hop. Once that is written, `find_tones`
 * takes its level, and updates `levels_db` and `mask`. */
void thinwire_reset_tones(struct thinwire_tones *tones);
float *thinwire_next_tone_hop(struct thinwire_tones *tones);
void thinwire_find_tones(struct thinwire_tones *tones, float level_db);

/* detector.c: `detect` takes a hop's level, and says whether an utterance ended with it.
 * `flush_detector` takes the end of the stream, which may yet open one. */
void thinwire_reset_detector(struct thinwire_detector *detector);
bool thinwire_detect(struct thinwire_detector *detector, float level_db, bool is_tone);
void thinwire_flush_detector(struct thinwire_detector *detector);

/* How many of the hops that were examined may lie after the onset of this utterance or the next. */
int thinwire_hops_since_onset(const struct thinwire_detector *detector);

/* writer.c: Frames are held until `send_rounds` or `send_rest`, which ends the utterance. */
void thinwire_hold_frame(struct thinwire_writer *writer, const uint8_t *codes);
void thinwire_send_rounds(struct thinwire_writer *writer);
void thinwire_send_rest(struct thinwire_writer *writer);

#endif
