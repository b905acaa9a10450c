package forward

import (
	"context"
	"encoding/gob"
	"net"

	"github.com/opstate/opstate/gateway/internal/cluster"
	"github.com/opstate/opstate/internal/core"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/core/txn"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/edittext"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A branch of a transaction lives on one tunnel, as calls and their answers.
// If the tunnel breaks first, the target's owner abandons the branch.
type step uint8

const (
	prepareStep step = iota + 1
	storeStep
	applyStep
	commitStep
	abortStep
	committedStep // on a tunnel of its own, to the leader
	settleStep    // on a tunnel of its own, from the node that purges a leader
)

type call struct {
	Step      step
	Options   change.Options
	Edits     [3][]byte // to running, ephemeral and candidate
	Ref       txn.Ref
	Whole     string
	Decisions txn.Decisions
	Cause     *fault.Error
}

type answer struct {
	Fault     *fault.Error
	SyncID    string
	Result    change.Result
	Warning   string
	Committed bool
	Repeated  bool
	Settled   bool
}

func editsOf(r *change.Request) [3]*[]tree.Edit {
	return [...]*[]tree.Edit{&r.Running, &r.Ephemeral, &r.Candidate}
}

// remoteBranch is a fleet.Branch on another node.
type remoteBranch struct {
	owner    *cluster.Peer
	link     net.Conn
	out      *gob.Encoder
	in       *gob.Decoder
	repeated bool
}

// Prepare begins a branch on the target's owner.
func (f *Forwarder) Prepare(ctx context.Context, target string, p core.Part) (fleet.Branch, error) {
	c := call{Step: prepareStep, Options: p.Options, Ref: p.Transaction, Whole: p.Whole}
	for i, edits := range editsOf(&p.Request) {
		c.Edits[i] = edittext.Encode(*edits)
	}
	var branch fleet.Branch
	err := f.reach(ctx, target, func(t *fleet.Target) (err error) {
		branch, err = t.Prepare(p)
		return err
	}, func(b *remoteBranch) error {
		branch = b
		a, err := b.ask(c)
		b.repeated = a.Repeated
		if err != nil {
			b.Abandon()
		}
		return err
	})
	return branch, err
}

// Committed asks a transaction's leader whether it committed.
func (f *Forwarder) Committed(ctx context.Context, ref txn.Ref) (committed bool, err error) {
	err = f.reach(ctx, ref.Leader, func(t *fleet.Target) (err error) {
		committed, err = t.Committed(ctx, ref)
		return err
	}, func(b *remoteBranch) error {
		defer b.Abandon()
		defer context.AfterFunc(ctx, b.Abandon)()
		a, err := b.ask(call{Step: committedStep, Ref: ref})
		committed = a.Committed
		return err
	})
	return committed, err
}

// Settle gives a target the stored decisions of a leader that is being purged.
func (f *Forwarder) Settle(ctx context.Context, target, leader string, decisions txn.Decisions) (settled bool, err error) {
	err = f.reach(ctx, target, func(t *fleet.Target) (err error) {
		settled, err = t.Settle(leader, decisions)
		return err
	}, func(b *remoteBranch) error {
		defer b.Abandon()
		defer context.AfterFunc(ctx, b.Abandon)()
		a, err := b.ask(call{Step: settleStep, Ref: txn.Ref{Leader: leader}, Decisions: decisions})
		settled = a.Settled
		return err
	})
	return settled, err
}

// reach calls here if the target has come to this node meanwhile, and otherwise there.
func (f *Forwarder) reach(ctx context.Context, target string, here func(*fleet.Target) error, there func(*remoteBranch) error) error {
	return f.dispatch(ctx, target, func(route cluster.Route) error {
		defer route.Done()
		t, err := f.fleet.Lookup(target)
		if err != nil {
			return err
		}
		return here(t)
	}, func(route cluster.Route, e envelope) error {
		link, err := tunnel(ctx, route.Peer, cluster.Transaction, e)
		if err != nil {
			return err
		}
		return there(&remoteBranch{owner: route.Peer, link: link, out: gob.NewEncoder(link), in: gob.NewDecoder(link)})
	})
}

func (b *remoteBranch) ask(c call) (a answer, err error) {
	if err = b.out.Encode(c); err == nil {
		err = b.in.Decode(&a)
	}
	switch {
	case err != nil:
		return answer{}, b.owner.Unreachable(err)
	case a.Fault != nil:
		return a, a.Fault
	}
	return a, nil
}

func (b *remoteBranch) Repeated() bool { return b.repeated }

func (b *remoteBranch) Store() error {
	_, err := b.ask(call{Step: storeStep})
	return err
}

func (b *remoteBranch) Apply() error {
	_, err := b.ask(call{Step: applyStep})
	return err
}

func (b *remoteBranch) Commit() (change.Outcome, error) { return b.end(call{Step: commitStep}) }

func (b *remoteBranch) Abort(cause *fault.Error) (change.Outcome, error) {
	return b.end(call{Step: abortStep, Cause: cause})
}

func (b *remoteBranch) Abandon() { b.link.Close() }

func (b *remoteBranch) end(c call) (change.Outcome, error) {
	defer b.link.Close()
	a, err := b.ask(c)
	return change.Outcome{SyncID: a.SyncID, Result: a.Result, Warning: a.Warning}, err
}

// ServeTransactions runs the branches that other nodes coordinate, until ctx ends.
func (f *Forwarder) ServeTransactions(ctx context.Context) {
	f.serveTunnels(ctx, cluster.Transaction, func(ctx context.Context, target string, link net.Conn) {
		t, err := f.fleet.Lookup(target)
		if err != nil {
			return
		}
		p := participant{target: t}
		for in, out := gob.NewDecoder(link), gob.NewEncoder(link); err == nil; {
			var c call
			if err = in.Decode(&c); err == nil {
				err = out.Encode(p.answer(ctx, c))
			}
		}
		if p.branch != nil {
			p.branch.Abandon() // does nothing to one that has ended
		}
	})
}

// participant is the owner's end of a remoteBranch.
type participant struct {
	target *fleet.Target
	branch *core.Branch
}

func (p *participant) answer(ctx context.Context, c call) (a answer) {
	var out change.Outcome
	var err error
	switch {
	case c.Step == committedStep:
		a.Committed, err = p.target.Committed(ctx, c.Ref)
	case c.Step == settleStep:
		a.Settled, err = p.target.Settle(c.Ref.Leader, c.Decisions)
	case c.Step == prepareStep && p.branch == nil:
		err = p.prepare(c)
		a.Repeated = err == nil && p.branch.Repeated()
	case c.Step == storeStep && p.branch != nil:
		err = p.branch.Store()
	case c.Step == applyStep && p.branch != nil:
		err = p.branch.Apply()
	case c.Step == commitStep && p.branch != nil:
		out, err = p.branch.Commit()
	case c.Step == abortStep && p.branch != nil:
		out, err = p.branch.Abort(c.Cause)
	default:
		err = fault.New(fault.Internal, "step %d of a transaction came out of turn", c.Step)
	}
	if err != nil {
		a.Fault = fault.From(err)
	}
	a.SyncID = out.SyncID
	a.Result = out.Result
	a.Warning = out.Warning
	return a
}

func (p *participant) prepare(c call) (err error) {
	r := change.Request{Options: c.Options}
	for i, edits := range editsOf(&r) {
		if *edits, err = edittext.Decode(p.target.Schema(), c.Edits[i]); err != nil {
			return err
		}
	}
	p.branch, err = p.target.Prepare(core.Part{Request: r, Transaction: c.Ref, Whole: c.Whole})
	return err
}
