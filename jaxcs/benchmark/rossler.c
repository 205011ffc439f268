/* The practical limit for a flow: each variable is one vector register, and every loop over rows is unrolled.
   with_c.py defines the sizes and the tables before this text. */
#include <math.h>
#include <string.h>
#define LANES 8
#define DT 0.02
#define ALL (SIZE + ROWS)
#define UNROLL _Pragma("GCC unroll 32")
typedef double vector __attribute__((vector_size(8 * LANES)));
typedef struct { vector x, y, z; } Row;

static inline __attribute__((always_inline)) void field(const Row *u, const vector *p, Row *k) {
    const Row *eta = u + SIZE;
    UNROLL for (int i = 0; i < SIZE; i++) {
        vector input = {0};
        UNROLL for (int j = 0; j < SIZE; j++) if (QUOTIENT[i * SIZE + j]) input += QUOTIENT[i * SIZE + j] * u[j].x;
        k[i] = (Row){p[0] * input - u[i].y - u[i].z, u[i].x + p[1] * u[i].y, p[2] + u[i].z * (u[i].x - p[3])};
    }
    UNROLL for (int i = 0; i < ROWS; i++) {
        Row s = u[OWNERS[i]], e = eta[i];
        vector input = {0};
        UNROLL for (int j = 0; j < ROWS; j++) if (TANGENTS[i * ROWS + j]) input += TANGENTS[i * ROWS + j] * eta[j].x;
        k[SIZE + i] = (Row){p[0] * input - e.y - e.z, e.x + p[1] * e.y, s.z * e.x + (s.x - p[3]) * e.z};
    }
}

static inline __attribute__((always_inline)) void move(Row *to, const Row *from, double length, const Row *k) {
    UNROLL for (int i = 0; i < ALL; i++)
        to[i] = (Row){from[i].x + length * k[i].x, from[i].y + length * k[i].y, from[i].z + length * k[i].z};
}

void scan(long points, const double *params, const double *starts, long transient, long steps, double *means) {
#pragma omp parallel for schedule(dynamic)
    for (long first = 0; first < points; first += LANES) {
        vector p[4], one = (vector){0} + 1, logs[BLOCKS];
        Row u[ALL], stage[ALL], k[ALL], total[ALL];
        for (int i = 0; i < 4; i++) memcpy(p + i, params + i * points + first, sizeof one);
        for (int i = 0; i < 3 * SIZE; i++)
            memcpy((vector *)(u + i % SIZE) + i / SIZE, starts + i * points + first, sizeof one);
        for (int i = SIZE; i < ALL; i++) u[i] = (Row){one * i, one, one};
        for (int counted = 0; counted < 2; counted++) {
            memset(logs, 0, sizeof logs);
            for (long step = counted ? steps : transient; step-- > 0;) {
                field(u, p, total);
                move(stage, u, DT / 2, total), field(stage, p, k), move(total, total, 2, k);
                move(stage, u, DT / 2, k), field(stage, p, k), move(total, total, 2, k);
                move(stage, u, DT, k), field(stage, p, k), move(total, total, 1, k);
                move(u, u, DT / 6, total);
                if (step % 512) continue;
                UNROLL for (int b = 0; b < BLOCKS; b++) {
                    vector size = {0};
                    Row *eta = u + SIZE;
                    UNROLL for (int i = EDGES[b]; i < EDGES[b + 1]; i++)
                        size += eta[i].x * eta[i].x + eta[i].y * eta[i].y + eta[i].z * eta[i].z;
                    for (int w = 0; w < LANES; w++) size[w] = sqrt(size[w]), logs[b][w] += log(size[w]);
                    UNROLL for (int i = EDGES[b]; i < EDGES[b + 1]; i++)
                        eta[i] = (Row){eta[i].x / size, eta[i].y / size, eta[i].z / size};
                }
            }
        }
        for (int b = 0; b < BLOCKS; b++)
            for (int w = 0; w < LANES; w++) means[(first + w) * BLOCKS + b] = logs[b][w] / (steps * DT);
    }
}
