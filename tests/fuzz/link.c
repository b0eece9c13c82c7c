/* An input is the bytes on the line or, where CRCs are mended, frames that each follow a two-byte
 * length. Every reply must be a sound frame, and the link must still answer at the end. */
#include "common.h"
#include "sgs_link.h"

static size_t feed(sgs_link *link, uint8_t byte)
{
    const size_t count = sgs_link_receive(link, byte);
    if (count > 0u) {
        uint8_t reply[SGS_LINK_FRAME];
        size_t length = 0u;
        assert(count <= sizeof link->wire && link->wire[0] == 0xC0 && link->wire[count - 1] == 0xC0);
        for (size_t i = 1u; i + 1u < count; i++) {
            assert(link->wire[i] != 0xC0);
            const int escaped = link->wire[i] == 0xDB;
            i += (size_t)escaped;
            reply[length++] = escaped ? (link->wire[i] == 0xDC ? 0xC0 : 0xDB) : link->wire[i];
        }
        assert(length >= 15u);
        mend_crc(reply, length);
        assert(length == link->replied && memcmp(reply, link->reply, length) == 0);
    }
    return count;
}

static size_t feed_frame(sgs_link *link, const uint8_t *data, size_t length)
{
    uint8_t *frame = memcpy(malloc(length), data, length);
    mend_crc(frame, length);
    (void)feed(link, 0xC0);
    for (size_t i = 0u; i < length; i++) {
        const int special = frame[i] == 0xC0 || frame[i] == 0xDB;
        if (special) {
            (void)feed(link, 0xDB);
        }
        (void)feed(link, special ? (frame[i] == 0xC0 ? 0xDC : 0xDD) : frame[i]);
    }
    free(frame);
    return feed(link, 0xC0);
}

void ENTRY(const uint8_t *data, size_t size, int mend)
{
    static const uint8_t hello[14] = {1, 1};
    const size_t capacity = SGS_IMAGE_BYTES(ROOM);
    uint8_t *image = calloc(1u, capacity);
    sgs_real *memory = calloc(2u * ROOM, sizeof(sgs_real));
    sgs_link *link = malloc(sizeof *link);
    sgs_store store;
    assert(sgs_store_init(&store, &TABLE, memory, 2u * ROOM) == SGS_OK);
    assert(sgs_link_init(link, &store, image, capacity, 0u) == SGS_OK);

    for (size_t at = 0u; at < size;) {
        if (mend && size - at >= 2u) {
            const size_t asked = 256u * data[at] + data[at + 1u], left = size - at - 2u;
            const size_t length = asked < left ? asked : left;
            const size_t count = feed_frame(link, &data[at + 2u], length);
            assert(count == 0u || (length >= 10u && length <= SGS_LINK_FRAME));
            at += 2u + length;
        } else {
            (void)feed(link, data[at++]);
        }
    }
    assert(feed_frame(link, hello, sizeof hello) > 0u);
    fly(sgs_active(&store));
    free(image);
    free(memory);
    free(link);
}
