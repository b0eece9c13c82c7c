/* A typical call of each of the navigator's functions, to be counted in the trace of the emulator.
 * NAME is the export's, STEP the microseconds between two measurements, and VALUES those of channel 0. */
#include "board.h"
#include HEADER

#define RESET_CONTROL (*(volatile uint32_t *)0xE000ED0Cu)
#define PASTED(name, rest) name##rest
#define NAMED(name, rest) PASTED(name, rest)
#define NAVIGATOR(rest) NAMED(NAME, _navigator##rest)

int main(void)
{
    static const double values[] = VALUES;
    static const sgs_real burn[SGS_MAX_AXES] = {(sgs_real)1e-6};
    static NAVIGATOR() navigator;
    sgs_real state[SGS_MAX_AXES];

    (void)NAVIGATOR(_init)(&navigator);
    const int64_t time = navigator.time + STEP;
    (void)NAVIGATOR(_predict)(&navigator, time, state);
    (void)NAVIGATOR(_measure)(&navigator, time, 0u, values);
    (void)NAVIGATOR(_measure)(&navigator, time, 0u, values);
    (void)NAVIGATOR(_burn)(&navigator, time, burn);
    RESET_CONTROL = 0x05FA0004u; /* under -no-reboot, this ends QEMU */
    return 0;
}
