// Package fault owns the one error type that reaches clients: what kind of
// thing went wrong, where, and how to mend it. Each protocol maps a Code to
// its own status; nothing below the protocols knows those.
package fault

import (
	"errors"
	"fmt"
)

// Code says what kind of thing went wrong.
type Code uint8

// The kinds of fault.
const (
	Internal        Code = iota // a bug, or a failed disk
	Invalid                     // a malformed request, or data that breaks the schema
	UnknownPath                 // a name that the schema lacks
	NotFound                    // no such target, change or data
	DataExists                  // create on what exists
	DataMissing                 // delete of what does not exist
	Duplicate                   // a sync-id that another request used
	Locked                      // another session holds the datastore
	Precondition                // not possible in the present state
	RolledBack                  // the device refused, and the change was undone
	Refused                     // the device refused, and the change stays intended
	Unavailable                 // the device or the store is away; a retry can help
	Exhausted                   // past a limit
	OutOfRange                  // a time that is no longer retained
	Unsupported                 // well-formed, but not offered
	Unauthenticated             // who the caller is, is not proven
	Denied                      // the caller may not do this
)

// Error is a fault that a client can act on. It never holds a secret's value.
type Error struct {
	Code    Code
	Path    string // the data path in gNMI's string form, if there is one
	Member  string // the name of a child of Path that the schema lacks
	Problem string
	Fix     string
	Tag     string // NETCONF's error-tag, where Code alone does not give it
	AppTag  string // NETCONF's error-app-tag
	Session uint32 // with Locked, the session that holds the lock
}

// New returns a fault whose problem is the formatted text.
func New(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Problem: fmt.Sprintf(format, args...)}
}

// From returns the fault inside err, or err as an internal fault.
func From(err error) *Error {
	if f, ok := errors.AsType[*Error](err); ok {
		return f
	}
	return &Error{Code: Internal, Problem: err.Error()}
}

// Is reports whether err is a fault of the given kind.
func Is(err error, code Code) bool {
	return err != nil && From(err).Code == code
}

// At returns a copy of e that names path, unless e names one already.
func (e *Error) At(path string) *Error {
	c := *e
	if c.Path == "" {
		c.Path = path
	}
	return &c
}

// WithFix returns a copy of e that says how to mend it.
func (e *Error) WithFix(format string, args ...any) *Error {
	c := *e
	c.Fix = fmt.Sprintf(format, args...)
	return &c
}

// Message returns the problem and the fix, without the path.
func (e *Error) Message() string {
	if e.Fix == "" {
		return e.Problem
	}
	return e.Problem + "; " + e.Fix
}

func (e *Error) Error() string {
	if e.Path == "" {
		return e.Message()
	}
	return e.Path + ": " + e.Message()
}

// ErrorTag returns the error-tag of RFC 6241, appendix A, which NETCONF,
// RESTCONF and the events share.
func (e *Error) ErrorTag() string {
	if e.Tag != "" {
		return e.Tag
	}
	switch e.Code {
	case Invalid, NotFound, OutOfRange:
		return "invalid-value"
	case UnknownPath:
		return "unknown-element"
	case DataExists:
		return "data-exists"
	case DataMissing:
		return "data-missing"
	case Locked, Duplicate:
		return "in-use"
	case Exhausted:
		return "resource-denied"
	case Unsupported:
		return "operation-not-supported"
	case Unauthenticated, Denied:
		return "access-denied"
	default:
		return "operation-failed"
	}
}
