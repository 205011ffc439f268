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
        double x[SIZE][WIDTH], product[COUNT][WIDTH], eta[ROWS + 1][WIDTH], powers[COUNT + 1][WIDTH];
        double r[SIZE][WIDTH], light[SIZE][WIDTH], sent[ROWS + 1][WIDTH];
        for (int i = 0; i < SIZE; i++) EACH x[i][w] = starts[i * points + first + w];
        for (int i = 0; i < ROWS; i++) EACH eta[i][w] = i + 1;
        for (int counted = 0; counted < 2; counted++) {
            for (int i = 0; i < COUNT; i++) EACH product[i][w] = 1;
            memset(powers, 0, sizeof powers);
            for (long step = counted ? steps : transient; step-- > 0;) {
                for (int i = 0; i < SIZE; i++) EACH {
                    r[i][w] = turns(x[i][w]);
                    light[i][w] = 0.5 - 0.5 * polynomial(COSINE, 11, r[i][w] * r[i][w]);
                }
                for (int i = 0; i < COUNT; i++) EACH product[i][w] *= slope(r[SLOPES[i]][w]);
                for (int i = 0; i < ROWS; i++) EACH sent[i][w] = slope(r[OWNERS[i]][w]) * eta[i][w];
                for (int i = 0; i < ROWS; i++) EACH {
                    double received = 0;
                    UNROLL for (int j = 0; j < ROWS; j++) received += BLOCK[i * ROWS + j] * sent[j][w];
                    eta[i][w] = beta[w] * sent[i][w] + sigma[w] * received;
                }
                for (int i = 0; i < SIZE; i++) EACH {
                    double received = 0;
                    UNROLL for (int j = 0; j < SIZE; j++) received += QUOTIENT[i * SIZE + j] * light[j][w];
                    x[i][w] = beta[w] * light[i][w] + sigma[w] * received + delta[w];
                }
                if (step % 16) continue;
                for (int i = 0; i < COUNT; i++) EACH product[i][w] *= rescaling(product[i][w], &powers[i][w]);
                if (ROWS) EACH {
                    double size = 0;
                    UNROLL for (int i = 0; i < ROWS; i++) size += fabs(eta[i][w]);
                    double scale = rescaling(size, &powers[COUNT][w]);
                    UNROLL for (int i = 0; i < ROWS; i++) eta[i][w] *= scale;
                }
            }
        }
        for (int i = 0; i <= COUNT; i++) EACH means[(first + w) * (COUNT + 1) + i] = powers[i][w] * M_LN2 / steps;
    }
}
