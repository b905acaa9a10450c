package txn

import (
	"fmt"
	"strings"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/fault"
)

// An Action is what a coordinator has branches do.
type Action uint8

// The actions.
const (
	Prepare Action = iota // take the target's turn, and validate
	Store                 // store the change
	Apply                 // store it, send it, and say whether all of it is applied
	Commit
	Abort
	Abandon // end as the leader has decided
	Done
)

// A Step is an action for the branches from First up to End, all at once.
type Step struct {
	Action     Action
	First, End int
	// Cause is why to abort, or with Done, why the transaction has failed.
	Cause *fault.Error
	// Accepted says that an async request is to be answered before this step.
	Accepted bool
}

// An Answer is what a branch made of a step.
type Answer struct {
	Err error
	// Repeated says, of Prepare, that the target has had this request before.
	Repeated bool
}

// A Coordinator takes one transaction to its end: all targets changed, or all restored.
type Coordinator struct {
	// Targets is in name order. Turns are taken in that order, so two transactions never wait for each other.
	Targets []string
	Async   bool

	last     Step
	repeated bool
}

// First returns the first step.
func (c *Coordinator) First() Step { return c.step(Prepare, 0, 1, nil) }

func (c *Coordinator) step(action Action, first, end int, cause *fault.Error) Step {
	c.last = Step{Action: action, First: first, End: end, Cause: cause}
	return c.last
}

// Next returns the step after the last, given the answers of that step's branches.
func (c *Coordinator) Next(answers []Answer) Step {
	last := c.last
	all := len(c.Targets)
	failure := c.firstFailure(answers)
	switch {
	case last.Action == Abort:
		return c.step(Done, 0, 0, c.afterAbort(answers))
	case last.Action == Abandon || (last.Action == Commit && last.First > 0):
		// Once the leader has committed, a branch that fails to hear of it finds out by itself.
		return c.step(Done, 0, 0, last.Cause)
	case last.Action == Commit && failure != nil:
		// Only the leader's store knows what was decided.
		return c.step(Abandon, 1, all, failure)
	case last.Action == Commit:
		return c.step(Commit, 1, all, nil)
	case last.Action == Prepare && failure != nil:
		return c.step(Abort, 0, last.First, failure)
	case failure != nil:
		return c.step(Abort, 0, all, failure)
	case last.Action == Apply:
		return c.step(Commit, 0, 1, nil)
	case last.Action == Store:
		step := c.step(Apply, 0, all, nil)
		step.Accepted = true
		return step
	}
	c.repeated = c.repeated || answers[0].Repeated
	switch {
	case last.End < all:
		return c.step(Prepare, last.End, last.End+1, nil)
	case c.repeated:
		// A target that has forgotten the request must not make it again alone (G7).
		return c.step(Abort, 0, all, nil)
	case c.Async:
		return c.step(Store, 0, all, nil)
	default:
		return c.step(Apply, 0, all, nil)
	}
}

func (c *Coordinator) firstFailure(answers []Answer) *fault.Error {
	for i, answer := range answers {
		if answer.Err == nil {
			continue
		}
		f := *fault.From(answer.Err)
		if name := c.Targets[c.last.First+i]; !strings.Contains(f.Problem, "target "+name+" ") && !strings.HasPrefix(f.Problem, "on target ") {
			f.Problem = fmt.Sprintf("on target %s: %s", name, f.Problem)
		}
		return &f
	}
	return nil
}

// afterAbort returns the error for a transaction whose branches have been aborted, or recalled their first outcome.
func (c *Coordinator) afterAbort(answers []Answer) *fault.Error {
	cause := c.last.Cause
	if cause == nil {
		cause = c.firstFailure(answers)
	}
	if cause == nil || (cause.Code != fault.Refused && cause.Code != fault.RolledBack) {
		return cause
	}
	var unrestored []string
	for i, answer := range answers {
		if err := answer.Err; err != nil && (!fault.Is(err, fault.RolledBack) || fault.From(err).Tag == change.TagNotRestored) {
			unrestored = append(unrestored, c.Targets[i])
		}
	}
	failure := *cause
	failure.Code = fault.RolledBack
	failure.Fix = "all targets were restored"
	if len(unrestored) > 0 {
		failure.Fix = "not restored yet, and to be restored on reconnect: " + strings.Join(unrestored, ", ")
	}
	return &failure
}
