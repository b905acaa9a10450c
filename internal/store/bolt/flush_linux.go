package bolt

import (
	"os"
	"syscall"
)

// Flush makes the file's data durable. It leaves out the file's times, which would cost a second write.
func (f diskFile) Flush() error {
	if err := syscall.Fdatasync(int(f.Fd())); err != nil {
		return &os.PathError{Op: "fdatasync", Path: f.Name(), Err: err}
	}
	return nil
}
