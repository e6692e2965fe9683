/* A push-to-talk handset for the digits graph, written from formats.md and needing only libm.
 *
 *   cc -O2 handset.c -o handset -lm
 *   ./handset handset.bin tw      < speech.raw > speech.tw
 *   ./handset handset.bin packets < speech.raw      (one packet a line, in hexadecimal)
 *
 * The input is one utterance of up to 20 s: 16-bit mono at 8 kHz. Both it and the model are
 * little-endian, as the machine must be. This is written to be read: it has no FFT and no tables.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { RATE = 8000, LENGTH = 240, STEP = 160, FFT = 256, BANDS = 15, ORDER = 10, LOOKAHEAD = 20 };
enum { WIDTH = ORDER + 1, DIMENSIONS = 2 * WIDTH, STAGES = 2, CODEWORDS = 256, FRAME_TICKS = 4 };
enum { PACKET_FRAMES = 4, INTERLEAVE = 3, ROUND = PACKET_FRAMES * INTERLEAVE };
enum { MAX_SAMPLES = 20 * RATE, MAX_ROWS = MAX_SAMPLES / STEP + 1, MAX_CHANNELS = 512 };

static const double PI = 3.14159265358979323846;

/* Matrices are in row-major order. */
static struct {
    uint8_t fingerprint[4];
    int32_t channels, dilations[2], values, directions;
} shape;
static float *mean, *whiten, *weights[2], *bias[2], *output_weights, *output_bias, *expand, *centre;
static float *codewords, *metric;

static int16_t samples[MAX_SAMPLES + 1];
static double rows[MAX_ROWS][WIDTH];
static double layers[3][MAX_ROWS / 2][MAX_CHANNELS];
static uint8_t codes[MAX_ROWS / 2][STAGES];

static void fail(const char *why) {
    fprintf(stderr, "%s\n", why);
    exit(1);
}

static float *read_floats(FILE *file, size_t count) {
    float *values = malloc(count * sizeof *values);
    if (!values || fread(values, sizeof *values, count, file) != count) fail("the model is cut short");
    return values;
}

static void read_model(const char *path) {
    FILE *file = fopen(path, "rb");
    if (!file || fread(&shape, sizeof shape, 1, file) != 1) fail("cannot read the model");
    if (shape.channels < 1 || shape.channels > MAX_CHANNELS || shape.values < 1 ||
        shape.values > MAX_CHANNELS || shape.directions < 1 || shape.directions > DIMENSIONS)
        fail("that is not a model for this handset");
    mean = read_floats(file, WIDTH);
    whiten = read_floats(file, WIDTH * WIDTH);
    for (int depth = 0; depth < 2; depth++) {
        weights[depth] = read_floats(file, 3 * (depth ? shape.channels : DIMENSIONS) * shape.channels);
        bias[depth] = read_floats(file, shape.channels);
    }
    output_weights = read_floats(file, shape.channels * shape.values);
    output_bias = read_floats(file, shape.values);
    expand = read_floats(file, shape.values * DIMENSIONS);
    centre = read_floats(file, DIMENSIONS);
    metric = read_floats(file, DIMENSIONS * shape.directions);
    codewords = read_floats(file, STAGES * CODEWORDS * DIMENSIONS);
    fclose(file);
}

static double band_weight(int band, double hz) {
    double d = band - 6 * asinh(hz / 600), w2 = pow(2 * PI * 600 * sinh(band / 6.0), 2);
    if (d < -1.3 || d > 2.5) return 0;
    double masking = pow(10, fmin(0, fmin(2.5 * (d + 0.5), 0.5 - d)));
    return masking * (w2 + 56.8e6) * w2 * w2 / (pow(w2 + 6.3e6, 2) * (w2 + 0.38e9));
}

/* Fills in the autocorrelation of the auditory spectrum, and returns the log energy. */
static double analyse(const int16_t *frame, double lags[ORDER + 1]) {
    double intensity[BANDS + 1] = {0}, loudness[BANDS + 2], total = 0;
    for (int k = 0; k <= FFT / 2; k++) {
        double re = 0, im = 0;
        for (int n = 0; n < LENGTH; n++) {
            double x = frame[n] / 32768.0 * (0.54 - 0.46 * cos(2 * PI * n / (LENGTH - 1)));
            re += x * cos(2 * PI * k * n / FFT);
            im += x * sin(2 * PI * k * n / FFT);
        }
        for (int b = 1; b <= BANDS; b++)
            intensity[b] += band_weight(b, (double)k * RATE / FFT) * (re * re + im * im);
    }
    for (int b = 1; b <= BANDS; b++) {
        total += intensity[b] + 1e-13;
        loudness[b] = pow(intensity[b] + 1e-13, 0.33);
    }
    for (int m = 0; m <= ORDER; m++) {
        lags[m] = loudness[1] + (m % 2 ? -1 : 1) * loudness[BANDS];
        for (int b = 1; b <= BANDS; b++) lags[m] += 2 * loudness[b] * cos(PI * b * m / (BANDS + 1));
    }
    return log(total);
}

/* A(z) = a[0] + a[1]/z + ..., with a[0] = 1. */
static void levinson(const double lags[ORDER + 1], double a[ORDER + 1]) {
    double residual = lags[0], before[ORDER + 1];
    memset(a, 0, sizeof before);
    a[0] = 1;
    for (int m = 1; m <= ORDER; m++) {
        double k = 0;
        for (int j = 0; j < m; j++) k -= a[j] * lags[m - j] / residual;
        memcpy(before, a, sizeof before);
        for (int j = 1; j <= m; j++) a[j] += k * before[m - j];
        residual *= 1 - k * k;
    }
}

/* P(z), or Q(z) if `odd`, on the unit circle and without its linear phase. */
static double on_circle(const double a[ORDER + 1], int odd, double angle) {
    double sum = 0;
    for (int j = 0; j <= ORDER; j++) sum += a[j] * (odd ? sin : cos)(angle * ((ORDER + 1) / 2.0 - j));
    return sum;
}

/* The roots of P and Q alternate, so each search starts from the root before. */
static void line_spectral_pairs(const double a[ORDER + 1], double angles[ORDER]) {
    double low = 0;
    for (int n = 0; n < ORDER; n++) {
        int negative = on_circle(a, n % 2, low) < 0;
        for (double step = PI / 256; step > 1e-10; step /= 2)
            while (low + step < PI && (on_circle(a, n % 2, low + step) < 0) == negative) low += step;
        angles[n] = low;
    }
}

static void control_gain(int count) {
    double nepers_per_db = log(10) / 10, peak = -INFINITY;
    for (int t = 0; t < count; t++) {
        peak -= 4 * nepers_per_db * STEP / RATE;
        for (int u = t; u <= t + LOOKAHEAD && u < count; u++) peak = fmax(peak, rows[u][ORDER]);
        rows[t][ORDER] = fmax(rows[t][ORDER] - peak, -45 * nepers_per_db);
    }
}

/* sum += row x matrix */
static void add_product(double *sum, const double *row, const float *matrix, int inputs, int outputs) {
    for (int i = 0; i < inputs; i++)
        for (int j = 0; j < outputs; j++) sum[j] += row[i] * matrix[i * outputs + j];
}

/* Whitens the rows into pairs in layers[0], and runs the distiller's two layers on those. */
static void distil(int count, int total) {
    for (int t = 0; t < 2 * total; t++) {
        double centred[WIDTH];
        for (int i = 0; i < WIDTH; i++) centred[i] = rows[t < count ? t : count - 1][i] - mean[i];
        add_product(layers[0][t / 2] + t % 2 * WIDTH, centred, whiten, WIDTH, WIDTH);
    }
    for (int depth = 0; depth < 2; depth++) {
        int inputs = depth ? shape.channels : DIMENSIONS, outputs = shape.channels;
        for (int t = 0; t < total; t++) {
            double *out = layers[depth + 1][t];
            for (int tap = 0; tap < 3; tap++) {
                int u = t + (tap - 1) * shape.dilations[depth];
                if (u >= 0 && u < total)
                    add_product(out, layers[depth][u], weights[depth] + tap * inputs * outputs, inputs, outputs);
            }
            for (int j = 0; j < outputs; j++)
                out[j] = fmax(out[j] + bias[depth][j], 0) + (depth ? layers[depth][t][j] : 0);
        }
    }
}

static void make_vector(const double *hidden, double vector[DIMENSIONS]) {
    double values[MAX_CHANNELS];
    for (int j = 0; j < shape.values; j++) values[j] = output_bias[j];
    add_product(values, hidden, output_weights, shape.channels, shape.values);
    for (int j = 0; j < DIMENSIONS; j++) vector[j] = centre[j];
    add_product(vector, values, expand, shape.values, DIMENSIONS);
}

static double cost(const double vector[DIMENSIONS], const float *codeword) {
    double error[DIMENSIONS], weighted[DIMENSIONS] = {0}, total = 0;
    for (int i = 0; i < DIMENSIONS; i++) error[i] = vector[i] - codeword[i];
    add_product(weighted, error, metric, DIMENSIONS, shape.directions);
    for (int j = 0; j < shape.directions; j++) total += weighted[j] * weighted[j];
    return total;
}

static void quantise(double left[DIMENSIONS], uint8_t indices[STAGES]) {
    for (int stage = 0; stage < STAGES; stage++) {
        const float *book = codewords + stage * CODEWORDS * DIMENSIONS;
        double lowest = INFINITY;
        for (int index = 0; index < CODEWORDS; index++) {
            double error = cost(left, book + index * DIMENSIONS);
            if (error < lowest) lowest = error, indices[stage] = index;
        }
        for (int i = 0; i < DIMENSIONS; i++) left[i] -= book[indices[stage] * DIMENSIONS + i];
    }
}

static void print_packet(int start, int index, int total, int last, int slack) {
    uint8_t envelope[7] = {last << 7 | (index >> 8 & 3), index, start >> 8, start, total - index, slack};
    uint8_t check = 0;
    for (int n = 0; n < (last ? 6 : 4); n++) {
        printf("%02x", envelope[n]);
        check ^= envelope[n];
        for (int bit = 0; bit < 8; bit++) check = check << 1 ^ (check & 0x80 ? 0x07 : 0);
    }
    printf("%02x", check ^ 0xFF);
    for (int n = 0; n < PACKET_FRAMES && index + n * INTERLEAVE < total; n++)
        for (int stage = 0; stage < STAGES; stage++) printf("%02x", codes[index + n * INTERLEAVE][stage]);
    printf("\n");
}

static void print_packets(int start, int total, int slack) {
    for (int base = 0; base < total; base += ROUND)
        for (int lane = 0; lane < INTERLEAVE && base + lane < total; lane++) {
            int ends_round = lane == INTERLEAVE - 1 || base + lane == total - 1;
            print_packet(start, base + lane, total, ends_round && total - base < ROUND, slack);
        }
    if (total % ROUND == 0) print_packet(start, total, total, 1, slack);
}

static uint16_t file_check = 0xFFFF;

static void put(uint8_t byte) {
    putchar(byte);
    file_check ^= byte << 8;
    for (int bit = 0; bit < 8; bit++) file_check = file_check << 1 ^ (file_check & 0x8000 ? 0x1021 : 0);
}

static void put_number(unsigned value) {
    for (; value >= 0x80; value >>= 7) put(value | 0x80);
    put(value);
}

static void write_tw(int start, int total, int slack) {
    put(0x89), put('T'), put('W'), put(1);
    for (int n = 0; n < 4; n++) put(shape.fingerprint[n]);
    put_number(8 * STAGES), put_number(1);
    put_number(start), put_number(total), put(slack);
    for (int frame = 0; frame < total; frame++)
        for (int stage = 0; stage < STAGES; stage++) put(codes[frame][stage]);
    putchar(file_check >> 8), putchar(file_check & 0xFF);
}

int main(int argc, char **argv) {
    if (argc != 3) fail("usage: handset MODEL tw|packets < SAMPLES");
    read_model(argv[1]);
    int length = fread(samples, sizeof samples[0], MAX_SAMPLES + 1, stdin), count = 0;
    if (length > MAX_SAMPLES) fail("the utterance is longer than 20 s");
    for (; count * STEP + LENGTH <= length; count++) {
        double lags[ORDER + 1], a[ORDER + 1];
        rows[count][ORDER] = analyse(samples + count * STEP, lags);
        levinson(lags, a);
        line_spectral_pairs(a, rows[count]);
    }
    control_gain(count);
    int total = (count + 1) / 2;
    distil(count, total);
    for (int frame = 0; frame < total; frame++) {
        double vector[DIMENSIONS];
        make_vector(layers[2][frame], vector);
        quantise(vector, codes[frame]);
    }
    int slack = (length + RATE / 200) / (RATE / 100) - total * FRAME_TICKS;
    (strcmp(argv[2], "tw") ? print_packets : write_tw)(0, total, slack);
    return 0;
}
