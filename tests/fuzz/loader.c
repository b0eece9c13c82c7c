/* An input is an image. Loading it must never touch the active table. */
#include "common.h"

void ENTRY(const uint8_t *data, size_t size, int mend)
{
    const size_t bytes = 2u * ROOM * sizeof(sgs_real);
    uint8_t *image = memcpy(malloc(size), data, size);
    sgs_real *memory = calloc(1u, bytes), *before = malloc(bytes);
    sgs_store store;
    if (mend) {
        mend_crc(image, size);
    }
    assert(sgs_store_init(&store, &TABLE, memory, 2u * ROOM) == SGS_OK);

    for (size_t round = 0u; round < 3u; round++) {
        const sgs_table *active = sgs_active(&store);
        memcpy(before, memory, bytes);
        const sgs_status status = sgs_load(&store, image, size);
        assert(sgs_active(&store) == active);
        if (status != SGS_OK) {
            assert(memcmp(before, memory, bytes) == 0 && store.staged == NULL);
            break;
        }
        assert(store.staged != active && store.staged->times != active->times);
        const uint32_t crc = sgs_crc32(image, size - 4u);
        assert(sgs_activate(&store, ~crc) == SGS_NOT_STAGED && sgs_active(&store) == active);
        assert(sgs_activate(&store, crc) == SGS_OK);
        for (size_t i = 0u; i < 2u * ROOM; i++) {
            assert(isfinite(memory[i]));
        }
        fly(sgs_active(&store));
    }
    free(image);
    free(memory);
    free(before);
}
