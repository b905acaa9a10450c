//go:build !linux

package bolt

// Flush makes the file's data durable.
func (f diskFile) Flush() error { return f.Sync() }
