package bolt

import (
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// Flush makes the file's data durable. It leaves out the file's times, which would cost a second write.
func (f diskFile) Flush() error {
	if err := syscall.Fdatasync(int(f.Fd())); err != nil {
		return &os.PathError{Op: "fdatasync", Path: f.Name(), Err: err}
	}
	return nil
}

// cacheInPages has the next read cache the file in single pages. A file that is
// written or read in one go is cached in large folios, and a small write and
// its flush then each work through a whole one. It is only advice, so it may fail.
func (f diskFile) cacheInPages() {
	_ = unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED)
	_ = unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_RANDOM)
}
