//go:build !linux

package bolt

// Flush makes the file's data durable.
func (f diskFile) Flush() error { return f.Sync() }

// cacheInPages is for Linux, whose page cache has folios.
func (diskFile) cacheInPages() {}
