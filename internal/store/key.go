package store

import (
	"strings"

	"github.com/opstate/opstate/internal/fault"
)

// maxKey bounds a target's name and a key together, well within what every store takes.
const maxKey = 8 << 10

// Join returns the one key under which a store keeps a target's key.
// Joined keys sort by target, then by key.
func Join(target, key string) string { return target + "\x00" + key }

// Split undoes Join.
func Split(joined string) (target, key string) {
	target, key, _ = strings.Cut(joined, "\x00")
	return target, key
}

// Check refuses a batch whose keys no store could keep for the target.
func (b Batch) Check(target string) error {
	if strings.Contains(target, "\x00") {
		return fault.New(fault.Invalid, "the target name %q has a NUL character", target)
	}
	for _, p := range b.Pairs {
		if n := len(target) + len(p.Key); n > maxKey {
			return fault.New(fault.Invalid, "a name of %d bytes is too long to store", n).WithFix("keep it within %d", maxKey)
		}
	}
	return nil
}
