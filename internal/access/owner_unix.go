//go:build unix

package access

import (
	"os"
	"syscall"
)

// keepOwner gives f the owner of the file that it will replace, so that an
// edit by root does not lock the gateway out of its own users file.
func keepOwner(f *os.File, path string) {
	info, err := os.Stat(path)
	if err != nil {
		return
	}
	if st, ok := info.Sys().(*syscall.Stat_t); ok {
		_ = f.Chown(int(st.Uid), int(st.Gid)) // only root may, and only root needs to
	}
}
