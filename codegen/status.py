"""What the flight C can answer. The C enumeration is generated from this one."""

from enum import IntEnum


class Status(IntEnum):
    """`sgs_status`. The numbers cross the serial link and reach telemetry, so they never change."""

    meaning: str

    def __new__(cls, value: int, meaning: str = "") -> "Status":
        status = int.__new__(cls, value)
        status._value_ = value
        status.meaning = meaning
        return status

    OK = 0, "done"
    BAD_ARGUMENT = 1, "a pointer is null, or a table's dimensions are out of range"
    BAD_NODE = 2, "the table has no burn at this node"
    BAD_STATE = 3, "the state holds a NaN or an infinity"
    OVERFLOW = 4, "the result is not finite"
    BAD_TIME = 5, "the time lies outside the schedule, or the table has no dates"
    OUTSIDE_ENVELOPE = 6, "the state lies outside the region that the design covers"
    BAD_LENGTH = 7, "the image is not as long as its dimensions require"
    BAD_MAGIC = 8, "the image is not a gain table"
    BAD_VERSION = 9, "the image has another format version"
    BAD_PRECISION = 10, "the image has another precision"
    BAD_DIMENSIONS = 11, "the image has other dimensions"
    BAD_CRC = 12, "the image fails its CRC-32"
    BAD_CONVENTIONS = 13, "the image has another body, frame, axes, units or kind of control"
    BAD_VALUE = 14, "the image holds a NaN or an infinity"
    BAD_ORDER = 15, "the image's times do not increase"
    NO_ROOM = 16, "the image is larger than the buffer"
    NOT_STAGED = 17, "no table with this CRC-32 is staged"
    BAD_REQUEST = 18, "the link does not know this request"
    WAIT = 19, "the next burn is not due yet"
    DONE = 20, "every burn has been given or missed"
    STALE = 21, "a burn is due, but the estimate is of another time"
    LATE = 22, "a burn's window has passed unused"
    REJECTED = 23, "a measurement lies beyond the gate, or cannot be predicted"
    TOO_FAR = 24, "the estimate cannot be propagated to this time within the bound on steps"
    BAD_TABLE = 25, "the navigator's data belongs to another table"
