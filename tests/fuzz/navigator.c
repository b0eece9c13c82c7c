/* An input is an image of a navigator's data. Whatever loads must run without harm. */
#include "common.h"

#define PASTED(name, rest) name##rest
#define NAMED(name, rest) PASTED(name, rest)
#define NAVIGATOR(rest) NAMED(NAME, _navigator##rest)
#include HEADER

void ENTRY(const uint8_t *input, size_t size, int mend)
{
    const size_t room = size / 8u;
    uint8_t *image = memcpy(malloc(size), input, size);
    double *memory = calloc(room, sizeof(double));
    NAVIGATOR(_data) data;
    NAVIGATOR() it;
    if (mend) {
        mend_crc(image, size);
    }
    if (NAVIGATOR(_load)(&data, memory, room, &TABLE, image, size) == SGS_OK &&
        NAVIGATOR(_init_with)(&data, &it) == SGS_OK) {
        const double values[] = {1.0, 0.01};
        const sgs_real burn[] = {1e-3f, 0, 0};
        sgs_real state[6] = {0};
        for (uint32_t step = 0u; step < 4u; step++) {
            const int64_t time = it.time + 400000000;
            (void)NAVIGATOR(_predict_with)(&data, &it, time, state);
            (void)NAVIGATOR(_measure_with)(&data, &it, time, step % 2u, values);
            (void)NAVIGATOR(_burn_with)(&data, &it, time, burn);
            for (uint32_t i = 0u; i < 6u; i++) {
                assert(isfinite(state[i]) && isfinite(it.estimate[i]) && it.d[i] >= 0);
            }
        }
    }
    free(image);
    free(memory);
}
