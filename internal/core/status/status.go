// Package status owns why data is not applied: the statuses that clients see,
// the verdicts behind them, and the one comparison that `status`, `diff-cfg-only`
// and `converged` all read.
package status

import (
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Status is what a client is told of a leaf.
type Status uint8

// The statuses.
const (
	Applied Status = iota
	InProgress
	Waiting
	Failed
)

// String returns the value of cfg-status, which an applied leaf lacks.
func (s Status) String() string { return [...]string{"", "in-progress", "waiting", "failed"}[s] }

// Cause is why a leaf is not applied. The numbers are part of the store's format.
type Cause uint8

// The causes.
const (
	None        Cause = 0
	Pending     Cause = 1 // nothing is wrong so far
	Unreachable Cause = 2
	NoHardware  Cause = 3 // the device says that it waits for hardware
	Unreported  Cause = 4 // accepted, and not in the configuration read back
	NotInEffect Cause = 5 // accepted and read back, and not in the mirror
	Unchecked   Cause = 6 // it was applied, and the device cannot be read there now
	Lapsed      Cause = 7 // it was applied, and is now configured but not in effect
	Refused     Cause = 8
	Unreadable  Cause = 9  // not sent, since what it would overwrite cannot be read
	Substituted Cause = 10 // the device took another value in its place
	Changed     Cause = 11 // drift
	Removed     Cause = 12 // drift
	Ignored     Cause = 13 // drift under an ignored path
	InDoubt     Cause = 14 // an empty entry that the device had, and that cannot be checked now
	Lingering   Cause = 15 // its removal or restore was accepted, and the device does not show that
)

// Status returns what a client is told.
func (c Cause) Status() Status {
	switch c {
	case None, Ignored:
		return Applied
	case Pending:
		return InProgress
	case Unreachable, NoHardware, Unreported, NotInEffect, Unchecked, Lapsed, InDoubt, Lingering:
		return Waiting
	default:
		return Failed
	}
}

// IsDrift reports whether someone else has altered the leaf on the device.
func (c Cause) IsDrift() bool { return c == Changed || c == Removed }

// A Verdict is a cause, and the words for it. The zero Verdict is none.
type Verdict struct {
	Cause  Cause
	Reason string
}

// Of reads a leaf of a Map's Tree.
func Of(mark tree.Leaf) Verdict {
	if !leafset.IsMark(mark) {
		return Verdict{}
	}
	return Verdict{Cause(mark.Num), mark.Str}
}

// Exists reports whether v is a verdict.
func (v Verdict) Exists() bool { return v.Cause != None }

// Mark returns v as a leaf of a Map's Tree.
func (v Verdict) Mark() tree.Leaf {
	return tree.Leaf{Value: schema.Value{Kind: schema.String, Num: uint64(v.Cause), Str: v.Reason}}.If(v.Exists())
}
