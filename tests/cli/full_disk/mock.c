/* Numbers each rank's calls that change the result folder, logs them, and fails some.
 *
 *   DISK_LOG    the file that gets "rank number call name" for each call, with a `!` before it if it fails
 *   DISK_RANK   the rank that fails, or -1 for all
 *   DISK_CALL   the number of the call that fails, from 1
 *   DISK_FAULT  once, full (from then on), short (half is written, then it is full), lost (a write does nothing,
 *               and reports success), or piecemeal (every write takes only half, which is no failure)
 */
#include <linux/fcntl.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/uio.h>

int snprintf(char *, size_t, const char *, ...);

#define REAL(name) ((long (*)())dlsym(RTLD_NEXT, #name))
#define FULL (errno = ENOSPC, -1)

static char unsynced[4096];

static int setting(const char *name) { return getenv(name) ? atoi(getenv(name)) : 0; }
static int fault_is(const char *kind) { return getenv("DISK_FAULT") && !strcmp(getenv("DISK_FAULT"), kind); }

static const char *path_of(int file) {
    static __thread char path[4096];
    char link[40];
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    long length = readlink(link, path, sizeof path - 1);
    path[length > 0 ? length : 0] = 0;
    return path;
}

/* 0 if the call is to succeed, 1 for the first that fails, and 2 for later ones. */
static int fails(const char *call, const char *path) {
    static int count;
    const char *name = strstr(path, "/results");
    if (!name || strstr(name, ".lock")) return 0;
    int rank = setting(getenv("PMI_RANK") ? "PMI_RANK" : "OMPI_COMM_WORLD_RANK");
    int first = setting("DISK_CALL"), number = ++count;
    int is_chosen = first > 0 && (setting("DISK_RANK") == rank || setting("DISK_RANK") < 0);
    int failure = !is_chosen ? 0 : number == first ? 1 : 2 * (number > first && (fault_is("full") || fault_is("short")));
    char line[4200];
    int length = snprintf(line, sizeof line, "%s%d %d %s %s\n", failure ? "!" : "", rank, number, call, name + 1);
    int log = syscall(SYS_openat, AT_FDCWD, getenv("DISK_LOG"), O_WRONLY | O_CREAT | O_APPEND, 0600);
    syscall(SYS_write, log, line, length);
    syscall(SYS_close, log);
    return failure;
}

/* A negative place is the file's own. */
static ssize_t put(int file, const void *bytes, size_t size, off_t place) {
    int failure = fails("write", path_of(file)), is_ours = strstr(path_of(file), "/results/") != 0;
    if (failure && fault_is("lost")) return size;
    if (failure && !(failure == 1 && fault_is("short"))) return FULL;
    if (failure || (is_ours && fault_is("piecemeal"))) size = (size + 1) / 2;
    if (is_ours) unsynced[file] = 1;
    return place < 0 ? REAL(write)(file, bytes, size) : REAL(pwrite64)(file, bytes, size, place);
}

ssize_t write(int file, const void *bytes, size_t size) { return put(file, bytes, size, -1); }
ssize_t pwrite(int file, const void *bytes, size_t size, off_t place) { return put(file, bytes, size, place); }
ssize_t pwrite64(int file, const void *bytes, size_t size, off_t place) { return put(file, bytes, size, place); }

ssize_t writev(int file, const struct iovec *parts, int count) {
    return fails("write", path_of(file)) ? FULL : REAL(writev)(file, parts, count);
}

ssize_t pwritev(int file, const struct iovec *parts, int count, off_t place) {
    return fails("write", path_of(file)) ? FULL : REAL(pwritev)(file, parts, count, place);
}

/* The real disk is spared the wait. */
int fsync(int file) {
    if (file < sizeof unsynced) unsynced[file] = 0;
    return fails("sync", path_of(file)) ? FULL : 0;
}

int fdatasync(int file) { return fsync(file); }

/* Only a file that was open for writing can fail to close, and a table only if some of it is not yet on the disk. */
int close(int file) {
    const char *path = path_of(file);
    int is_ours = strstr(path, "/results/") && (syscall(SYS_fcntl, file, F_GETFL) & O_ACCMODE) != O_RDONLY;
    int failure = is_ours && (unsynced[file] || !strstr(path, ".csv")) && fails("close", path);
    if (is_ours) unsynced[file] = 0;
    int status = REAL(close)(file);
    return failure ? FULL : status;
}

int open64(const char *path, int flags, int mode) {
    return (flags & O_ACCMODE) != O_RDONLY && fails("open", path) ? FULL : REAL(open64)(path, flags, mode);
}

int ftruncate64(int file, off_t length) { return fails("resize", path_of(file)) ? FULL : REAL(ftruncate64)(file, length); }
int rename(const char *from, const char *to) { return fails("rename", to) ? FULL : REAL(rename)(from, to); }

/* Nothing can be reserved ahead. */
int fallocate(int file, int mode, off_t place, off_t length) { return errno = EOPNOTSUPP, -1; }
