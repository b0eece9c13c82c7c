/* One call of each function, to be counted in the trace of the emulator. */
#include "board.h"
#include "sgs_sequencer.h"

#define RESET_CONTROL (*(volatile uint32_t *)0xE000ED0Cu)

extern const sgs_table TABLE;

int main(void)
{
    sgs_real state[SGS_MAX_AXES], burn[SGS_MAX_AXES], distance_squared;
    for (uint32_t j = 0u; j < TABLE.nx; j++) {
        state[j] = TABLE.mean[j] * (sgs_real)1.00001;
    }
    (void)sgs_control(&TABLE, 0u, state, burn);
    (void)sgs_envelope(&TABLE, 0u, state, &distance_squared);
    sgs_sequence sequence;
    int64_t due = 0;
    (void)sgs_node_time(&TABLE, 0u, &due);
    (void)sgs_sequence_init(&sequence, 0);
    (void)sgs_next_burn(&TABLE, &sequence, due, due, state, burn);
    RESET_CONTROL = 0x05FA0004u; /* under -no-reboot, this ends QEMU */
    return 0;
}
