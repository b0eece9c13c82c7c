/* Just enough of cFE to run the exported application alone, in one source file.
 *
 * Standard input is a list of records: a byte of kind, a native 32-bit length, and the data. Kind T
 * is a table that the ground loads, validates and activates; kind C sets the clock; any other kind
 * is a command's function code. The file /cf/NAME is read from the current folder, and the critical
 * data store is the file that CDS names, if it is set. Packets and events are printed.
 */
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef uint8_t uint8;
typedef uint16_t uint16;
typedef uint32_t uint32, CFE_SB_PipeId_t, CFE_TBL_Handle_t, CFE_MSG_FcnCode_t, CFE_MSG_Size_t;
typedef int32_t int32;
typedef int64_t int64;
typedef const char *CFE_ES_AppId_t;
typedef struct { uint16 id, code; uint32 size; } Message;
typedef struct { Message Msg; } CFE_MSG_CommandHeader_t, CFE_MSG_TelemetryHeader_t;
typedef struct { Message Msg; int64 payload[512]; } CFE_SB_Buffer_t;
typedef struct { uint32 Crc; } CFE_TBL_Info_t;
typedef struct { uint32 Seconds, Subseconds; } CFE_TIME_SysTime_t;
typedef size_t CFE_ES_CDSHandle_t;

enum { CFE_SUCCESS, CFE_TBL_INFO_UPDATED, CFE_SB_TIME_OUT, CFE_ES_CDS_ALREADY_EXISTS, FAILED };
enum { CFE_ES_RunStatus_APP_RUN, CFE_ES_RunStatus_APP_ERROR };

static struct {
    int32 (*validate)(void *);
    uint8 table[4096];
    bool updated;
    CFE_TIME_SysTime_t clock;
    CFE_SB_Buffer_t buffer;
} cfe;

#define CFE_EVS_Register(...) CFE_SUCCESS
#define CFE_EVS_SendEvent(id, kind, ...) (printf("event " __VA_ARGS__), puts(""))
#define CFE_ES_GetAppID(id) (*(id) = getenv("APP_NAME"), CFE_SUCCESS)
#define CFE_ES_GetAppIDByName(id, name) (*(id) = (name), CFE_SUCCESS)
#define CFE_RESOURCEID_TEST_EQUAL(a, b) (strcmp(a, b) == 0)
#define CFE_ES_RunLoop(status) (*(status) == CFE_ES_RunStatus_APP_RUN)
#define CFE_ES_ExitApp(status) exit((int)(status))
#define CFE_MSG_Init(message, mid, bytes) ((message)->id = (mid), (message)->size = (bytes))
#define CFE_MSG_GetFcnCode(message, out) (*(out) = (message)->code)
#define CFE_MSG_GetSize(message, out) (*(out) = (message)->size)
#define CFE_SB_ValueToMsgId(value) (value)
#define CFE_SB_CreatePipe(...) CFE_SUCCESS
#define CFE_SB_Subscribe(...) CFE_SUCCESS
#define CFE_SB_TimeStampMsg(message) (void)(message)
#define CFE_TBL_Register(handle, name, size, options, check) (cfe.validate = (check), CFE_SUCCESS)
#define CFE_TBL_GetInfo(info, name) ((info)->Crc = 0xFFFF8EB3u, CFE_SUCCESS)
#define CFE_TBL_Manage(handle) CFE_SUCCESS
#define CFE_TBL_GetAddress(address, handle) (*(address) = cfe.table, cfe.updated)
#define CFE_TBL_ReleaseAddress(handle) (cfe.updated = false)
#define CFE_TBL_Load(handle, source, path) load_file(&(path)[strlen("/cf/")])
#define CFE_TIME_GetTAI() cfe.clock
#define CFE_TIME_Sub2MicroSecs(subseconds) ((uint32)(((uint64_t)(subseconds) * 1000000u) >> 32))
#define CFE_ES_RegisterCDS(handle, size, name) \
    (*(handle) = (size), open_store("rb") ? CFE_ES_CDS_ALREADY_EXISTS : CFE_SUCCESS)

static FILE *open_store(const char *mode) { return getenv("CDS") ? fopen(getenv("CDS"), mode) : NULL; }

static int32 CFE_ES_RestoreFromCDS(void *data, CFE_ES_CDSHandle_t size)
{
    return fread(data, size, 1, open_store("rb")) ? CFE_SUCCESS : FAILED;
}

static int32 CFE_ES_CopyToCDS(CFE_ES_CDSHandle_t size, const void *data)
{
    FILE *file = open_store("wb");
    return !getenv("CDS") || (file && fwrite(data, size, 1, file) && !fclose(file)) ? CFE_SUCCESS : FAILED;
}

static int32 take_table(void)
{
    if (cfe.validate(cfe.buffer.payload) != CFE_SUCCESS) {
        puts("event Validation failed");
        return FAILED;
    }
    memcpy(cfe.table, cfe.buffer.payload, sizeof cfe.table);
    cfe.updated = true;
    return CFE_SUCCESS;
}

static int32 load_file(const char *name)
{
    const long headers = 116;
    FILE *file = fopen(name, "rb");
    const bool read = file && !fseek(file, headers, SEEK_SET) &&
                      fread(cfe.buffer.payload, 1, sizeof cfe.table, file);
    return read ? take_table() : FAILED;
}

static int32 CFE_SB_TransmitMsg(const Message *message, bool origin)
{
    printf("%04X ", message->id);
    for (uint32 i = sizeof *message; i < message->size; i++) {
        printf("%02X", ((const uint8 *)message)[i]);
    }
    return puts("") >= 0 && origin ? CFE_SUCCESS : FAILED;
}

#define CFE_SB_ReceiveBuffer(buffer, pipe, timeout) receive(buffer)
static int32 receive(CFE_SB_Buffer_t **buffer)
{
    const int kind = getchar();
    uint32 length;
    if (!fread(&length, sizeof length, 1, stdin) ||
        fread(cfe.buffer.payload, 1, length, stdin) != length) {
        exit(0);
    }
    if (kind == 'C') {
        memcpy(&cfe.clock, cfe.buffer.payload, sizeof cfe.clock);
        return CFE_SB_TIME_OUT;
    }
    if (kind == 'T') {
        (void)take_table();
        return CFE_SB_TIME_OUT;
    }
    cfe.buffer.Msg.code = (uint16)kind;
    cfe.buffer.Msg.size = length + (uint32)sizeof(Message);
    *buffer = &cfe.buffer;
    return CFE_SUCCESS;
}

void SGS_AppMain(void);
int main(void) { SGS_AppMain(); }
