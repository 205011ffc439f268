/* Baseline (c), the practical limit: jaxcs's polynomials and rescaling, with all sizes known to the
   compiler. with_c.py defines the sizes and the tables before this text. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define EACH for (int w = 0; w < WIDTH; w++)
#define UNROLL _Pragma("GCC unroll 32")

static inline double turns(double x) {
    double t = x * (0.5 / M_PI);
    return t - __builtin_rint(t);
}

static inline double polynomial(const double *c, int count, double z) {
    double value = c[count - 1];
    UNROLL for (int k = count - 2; k >= 0; k--) value = value * z + c[k];
    return value;
}

static inline double slope(double r) { return 0.5 * r * (0.25 - r * r) * polynomial(SINE, 9, r * r); }

/* The entry that nearly all of a long row share, which then multiplies one sum. The compiler knows it. */
#define usual(row, length) ((length) < 12 ? 0 : (row)[0] == (row)[1] ? (row)[0] : (row)[2])

/* The power of two that brings a size near 1. Its exponent is taken off the count. */
static inline double rescaling(double size, double *count) {
    uint64_t bits;
    memcpy(&bits, &size, 8);
    bits = bits >> 52 & 2047;
    *count += (int32_t)bits - 1023;
    bits = (2046 - bits) << 52;
    memcpy(&size, &bits, 8);
    return size;
}

void scan(long points, const double *params, const double *starts, long transient, long steps, double *means) {
#pragma omp parallel for schedule(dynamic)
    for (long first = 0; first < points; first += WIDTH) {
        const double *sigma = params + first, *beta = sigma + points, *delta = beta + points;
        double x[SIZE][WIDTH], product[COUNT][WIDTH], eta[ROWS][WIDTH], powers[COUNT + BLOCKS][WIDTH];
        double light[SIZE][WIDTH], sine[SIZE][WIDTH], sent[ROWS][WIDTH];
        for (int i = 0; i < SIZE; i++) EACH x[i][w] = starts[i * points + first + w];
        for (int i = 0; i < ROWS; i++) EACH eta[i][w] = i + 1;
        for (int counted = 0; counted < 2; counted++) {
            for (int i = 0; i < COUNT; i++) EACH product[i][w] = 1;
            memset(powers, 0, sizeof powers);
            for (long step = counted ? steps : transient; step-- > 0;) {
                for (int i = 0; i < SIZE; i++) EACH {
                    double r = turns(x[i][w]);
                    light[i][w] = 0.5 - 0.5 * polynomial(COSINE, 11, r * r);
                    sine[i][w] = slope(r);
                }
                for (int i = 0; i < COUNT; i++) EACH product[i][w] *= sine[SLOPES[i]][w];
                for (int i = 0; i < ROWS; i++) EACH sent[i][w] = sine[OWNERS[i]][w] * eta[i][w];
                UNROLL for (int b = 0; b < BLOCKS; b++) EACH {
                    double all = 0;
                    UNROLL for (int j = EDGES[b]; j < EDGES[b + 1]; j++) all += sent[j][w];
                    UNROLL for (int i = EDGES[b]; i < EDGES[b + 1]; i++) {
                        double common = usual(TANGENTS + i * ROWS + EDGES[b], EDGES[b + 1] - EDGES[b]);
                        double received = common ? common * all : -0.0;
                        UNROLL for (int j = EDGES[b]; j < EDGES[b + 1]; j++)
                            if (TANGENTS[i * ROWS + j] != common) received += (TANGENTS[i * ROWS + j] - common) * sent[j][w];
                        eta[i][w] = beta[w] * sent[i][w] + sigma[w] * received;
                    }
                }
                EACH {
                    double all = 0;
                    UNROLL for (int j = 0; j < SIZE - 1; j++) all += light[j][w];
                    UNROLL for (int i = 0; i < SIZE; i++) {
                        double common = usual(QUOTIENT + i * SIZE, SIZE - 1), received = common ? common * all : -0.0;
                        UNROLL for (int j = 0; j < SIZE; j++) {
                            double entry = QUOTIENT[i * SIZE + j] - (j < SIZE - 1 ? common : 0);
                            if (entry) received += entry * light[j][w];
                        }
                        x[i][w] = beta[w] * light[i][w] + sigma[w] * received + delta[w];
                    }
                }
                if (step % 16) continue;
                for (int i = 0; i < COUNT; i++) EACH product[i][w] *= rescaling(product[i][w], &powers[i][w]);
                UNROLL for (int b = 0; b < BLOCKS; b++) EACH {
                    double size = 0;
                    UNROLL for (int i = EDGES[b]; i < EDGES[b + 1]; i++) size += fabs(eta[i][w]);
                    double scale = rescaling(size, &powers[COUNT + b][w]);
                    UNROLL for (int i = EDGES[b]; i < EDGES[b + 1]; i++) eta[i][w] *= scale;
                }
            }
        }
        for (int i = 0; i < COUNT + BLOCKS; i++)
            EACH means[(first + w) * (COUNT + BLOCKS) + i] = powers[i][w] * M_LN2 / steps;
    }
}
