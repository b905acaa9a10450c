// Package store owns durability: an ordered key-value space for each target,
// written in atomic batches. What the keys and values mean is the journal's
// business; the packages beneath this one keep them on disk or in etcd.
package store

import (
	"bytes"
	"context"
	"errors"
	"slices"
)

// Format is the version of all that is stored: the spaces, and the stores and backups that hold them.
// A store of one format may still hold spaces of an earlier one, and never of a later one:
// a program looks only at the store's version before it trusts what is in the spaces.
const Format = 2

// ErrLost means that this process may no longer write a space, or cannot tell
// whether its last write took effect. Its user must stop, and load again.
var ErrLost = errors.New("this node no longer holds the target's store")

// A Store holds the spaces of all targets.
type Store interface {
	// Space returns the target's space, which is empty if it is new.
	Space(target string) Space
	// Targets lists, in order, the targets whose spaces hold anything.
	Targets(ctx context.Context) ([]string, error)
	// Purge empties a target's space.
	Purge(ctx context.Context, target string) error
	// Dump visits one consistent state of all spaces, in order.
	Dump(ctx context.Context, visit func(target string, p Pair) error) error
	Close() error
}

// A Space holds one target's data. Its calls never overlap.
type Space interface {
	// Scan visits the pairs whose keys start with prefix, in order.
	// A value is valid only during its visit.
	Scan(ctx context.Context, prefix string, visit func(Pair) error) error
	// Write applies all of b or none. After any error but ErrLost, it is none.
	// It may keep b's values, so the caller leaves them alone.
	Write(ctx context.Context, b Batch) error
}

// Pair is a key and its value.
type Pair struct {
	Key   string
	Value []byte
	// Head may, in a write, hold pieces of the value that come before Value.
	Head [][]byte
}

// Size returns the length of the whole value.
func (p Pair) Size() int {
	size := len(p.Value)
	for _, piece := range p.Head {
		size += len(piece)
	}
	return size
}

// Pieces returns the whole value, in order.
func (p Pair) Pieces() [][]byte { return append(slices.Clip(p.Head), p.Value) }

// Whole returns the value in one piece.
func (p Pair) Whole() []byte {
	if p.Head == nil {
		return p.Value
	}
	return bytes.Join(p.Pieces(), nil)
}

// Batch is one atomic write.
type Batch struct {
	// Pairs has no key twice. A nil value deletes its key.
	Pairs []Pair
	// Lazy lets Write return once the batch would survive the death of the
	// process, a moment before it would survive a power cut.
	Lazy bool
}
