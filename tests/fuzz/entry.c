/* The first byte of an input: bit 0 picks the precision, and bit 1 has CRCs mended. */
#include <stddef.h>
#include <stdint.h>

void fuzz_float32(const uint8_t *data, size_t size, int mend);
void fuzz_float64(const uint8_t *data, size_t size, int mend);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size > 0u) {
        ((data[0] & 1) ? fuzz_float32 : fuzz_float64)(data + 1, size - 1u, data[0] & 2);
    }
    return 0;
}
