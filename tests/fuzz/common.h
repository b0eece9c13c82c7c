/* Each target is built once for each precision, with ENTRY and TABLE set; entry.c picks one. */
#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "sgs_loader.h"
#include "sgs_sequencer.h"

extern const sgs_table TABLE;

/* Room for five nodes, in heap blocks of just that size so that ASan sees any overrun. */
#define ROOM SGS_TABLE_VALUES(5u, TABLE.nx, TABLE.nu)

/* No fuzzer guesses a CRC, so most inputs have theirs mended to reach what lies behind it. */
static void mend_crc(uint8_t *bytes, size_t length)
{
    if (length >= 4u) {
        const uint32_t crc = sgs_crc32(bytes, length - 4u);
        for (size_t i = 0u; i < 4u; i++) {
            bytes[length - 1u - i] = (uint8_t)(crc >> (8u * i));
        }
    }
}

/* Whatever became active must be fit to fly. */
static void fly(const sgs_table *table)
{
    const sgs_real state[SGS_MAX_AXES] = {1, -2};
    assert(table->nx == TABLE.nx && table->nu == TABLE.nu && table->nodes >= 2u);
    sgs_sequence sequence;
    assert(sgs_sequence_init(&sequence, 5) == SGS_OK);
    for (uint32_t node = 0u; node + 1u < table->nodes; node++) {
        sgs_real burn[SGS_MAX_AXES], distance_squared = 0;
        uint32_t found;
        const sgs_status status = sgs_control(table, node, state, burn);
        assert(status == SGS_OK || status == SGS_OVERFLOW);
        for (uint32_t i = 0u; i < table->nu; i++) {
            assert(status == SGS_OK ? isfinite(burn[i]) : burn[i] == 0);
        }
        int64_t date = 0;
        (void)sgs_node_time(table, node, &date);
        (void)sgs_next_burn(table, &sequence, date, date, state, burn);
        (void)sgs_due(table, node, &date); /* UBSan would report an overflow */
        (void)sgs_envelope(table, node, state, &distance_squared);
        assert(isfinite(distance_squared));
        assert(sgs_node_at(table, table->times[node], &found) == SGS_OK && found == node);
    }
}
