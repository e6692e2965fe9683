/* What the library's files offer each other. Those that keep state start from zeros, unless they
 * have a function to reset it. */
#ifndef THINWIRE_PARTS_H
#define THINWIRE_PARTS_H

#include "../thinwire.h"

/* The frames in an utterance that a header can number. */
enum { MAX_FRAMES = 2048 };

/* What a handset asks of its codec. Only a codec's own init function names it, so the linker
 * leaves out a codec that is not used. */
struct thinwire_codec {
    int look_ahead_frames;
    /* Codes the analysis's inputs. The frames are held until one is known to be in an utterance. */
    void (*code_frame)(thinwire_handset *handset, bool known);
    /* Sends what is left, and so ends the utterance. */
    void (*send_rest)(thinwire_handset *handset);
    /* Forgets the audio and the held frames. */
    void (*reset)(thinwire_handset *handset);
};

/* handset.c: Lets a handset take audio. It is all zeros but for what its codec has set. */
void thinwire_start(thinwire_handset *handset, const struct thinwire_codec *codec, bool hands_free);

/* spectrum.c: The power in each mel band of a window of samples. */
void thinwire_mel_power(const int16_t *samples, float *bands,
                        struct thinwire_spectrum_scratch *scratch);

/* analysis.c: Takes a hop, or silence for NULL, and says whether `inputs` now holds a frame's. */
bool thinwire_analyse(struct thinwire_analysis *analysis, const int16_t *hop,
                      struct thinwire_spectrum_scratch *scratch);

/* The running mean of the latest frame's inputs, over all bands, in dB. */
float thinwire_mean_db(const struct thinwire_analysis *analysis);

/* matrix.c: A matrix of rows times a vector, which it may reorder. Both are aligned to four
 * bytes. The rows are a multiple of four, and the columns of eight. Up to 512 columns cannot
 * overflow. */
void thinwire_multiply(const int8_t *matrix, int rows, int columns, int16_t *vector, int32_t *sums);

/* network.c: Takes the analysis's inputs, and gives the values of an earlier frame, or NULL at
 * first. They lie in the scratch memory. `deeper` is the past of the blocks that voice-1 lacks. */
struct thinwire_layers;
const float *thinwire_run_network(thinwire_handset *handset, const struct thinwire_layers *layers,
                                  struct thinwire_past_row (*deeper)[THINWIRE_TAPS - 1]);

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

/* sender.c: `open_sender` checks the config's `mtu` and `send`, and gives the room for a body.
 * `number_utterance` takes the codes that are about to be sent. `send_message` writes the header
 * into the start of a message. The CRC is zlib's. */
uint32_t thinwire_crc32(const uint8_t *bytes, int count);
thinwire_status thinwire_open_sender(struct thinwire_sender *sender, const thinwire_config *config,
                                     int least_body_bytes, int *body_bytes);
void thinwire_number_utterance(struct thinwire_sender *sender, const uint8_t *codes, int size);
void thinwire_send_message(struct thinwire_sender *sender, uint8_t *message, size_t size,
                           int first_frame, bool interleaved, bool last);

/* writer.c: voice-1's frames are held until `send_rounds`, or `send_rest` ends the utterance. */
void thinwire_hold_frame(thinwire_handset *handset, const uint8_t *codes);
void thinwire_send_rounds(thinwire_handset *handset);
void thinwire_send_rest(thinwire_handset *handset);

#endif
