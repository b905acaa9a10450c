package core

import (
	"cmp"
	"context"
	"slices"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

// candidate is a list of edits over whatever running is.
type candidate struct {
	edits []tree.Edit
	// result is base after the first done edits.
	base, result *tree.Node
	done         int
}

// over returns the candidate's content.
func (c *candidate) over(running *tree.Node) *tree.Node {
	if c.base != running || c.done == 0 {
		c.base, c.result, c.done = running, running, 0
	}
	for ; c.done < len(c.edits); c.done++ {
		// An edit can stop fitting running, as when its insert point goes. Commit reports that.
		if next, err := tree.Apply(c.result, c.edits[c.done]); err == nil {
			c.result = next
		}
	}
	return c.result
}

func (c *candidate) add(edits []tree.Edit) {
	// What had to exist, or not, was judged when the edit was made.
	lenient := map[tree.Op]tree.Op{tree.Create: tree.Merge, tree.Delete: tree.Remove, tree.DeleteItems: tree.RemoveItems}
	for _, ed := range edits {
		if op, ok := lenient[ed.Op]; ok {
			ed.Op = op
		}
		if ed.Op == tree.Replace && len(ed.Path) == 0 {
			c.discard()
		}
		c.edits = append(c.edits, ed)
	}
}

func (c *candidate) discard() { c.edits, c.done = nil, 0 }

// take removes the edits that a commit has taken, which are all of them.
func (c *candidate) take(staged []tree.Edit) {
	if staged != nil {
		c.discard()
	}
}

func (c *candidate) giveBack(staged []tree.Edit) {
	if staged != nil {
		c.edits, c.done = slices.Concat(staged, c.edits), 0
	}
}

// checkStage refuses a request whose edits to the candidate can't be made.
func (t *Target) checkStage(r Request) error {
	if len(r.Candidate) == 0 {
		return t.stopped()
	}
	if err := cmp.Or(t.stopped(), t.checkLock(Candidate, r.Caller)); err != nil {
		return err
	}
	if r.If != nil {
		if err := r.If(t.Snapshot()); err != nil {
			return err
		}
	}
	_, err := tree.Apply(t.candidate.over(t.intent.running), r.Candidate...)
	return err
}

// Commit makes the candidate's edits in running. If that is refused or rolled back, the candidate keeps them.
func (t *Target) Commit(_ context.Context, o Options) (Outcome, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.submit(submission{Options: o, identity: fingerprint("commit", Request{Options: o}), build: func() (*change, error) {
		c := newChange("commit", Candidate)
		c.running = slices.Clone(t.candidate.edits)
		c.staged = c.running
		return c, t.checkLock(Candidate, o.Caller)
	}})
}

// Discard drops the candidate's edits.
func (t *Target) Discard(caller Caller) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := cmp.Or(t.stopped(), t.checkLock(Candidate, caller)); err != nil {
		return err
	}
	t.candidate.discard()
	t.publish()
	return nil
}

// Validate reports whether config could become running.
func (t *Target) Validate(config *tree.Node) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.evaluate(&change{running: replaceAll(config)}, t.intent)
}

func replaceAll(config *tree.Node) []tree.Edit { return []tree.Edit{{Op: tree.Replace, Node: config}} }

// Copy makes dst equal to src. From system it adds and does not replace, since
// that is how a device's own configuration is adopted.
func (t *Target) Copy(_ context.Context, src, dst Datastore, o Options) (Outcome, error) {
	if dst == Intended {
		dst = Running
	}
	switch src {
	case Derived:
		return Outcome{}, fault.New(fault.Invalid, "derived holds no configuration").WithFix("copy from applied, system or operational")
	case dst:
		return Outcome{}, fault.New(fault.Invalid, "%s can't be copied to itself", src)
	default:
	}
	identity := fingerprint("copy "+string(src)+" "+string(dst), Request{Options: o})
	return t.overwrite(src, dst, o, identity, func() ([]tree.Edit, error) { return t.copyEdits(src) })
}

// Load makes config the content of dst.
func (t *Target) Load(_ context.Context, config *tree.Node, dst Datastore, o Options) (Outcome, error) {
	identity := fingerprint("load "+string(dst), Request{Options: o, Running: replaceAll(config)})
	return t.overwrite(dst, dst, o, identity, func() ([]tree.Edit, error) { return replaceAll(config), nil })
}

func (t *Target) copyEdits(src Datastore) ([]tree.Edit, error) {
	st := &t.status
	if !src.Reported() {
		return replaceAll(t.Snapshot().Written(src)), nil
	}
	if !st.up {
		return nil, fault.New(fault.Unavailable, "%s", t.unreachable()).WithFix("copy from %s when it is back", src)
	}
	if src == Applied {
		return replaceAll(st.applied), nil
	}
	// What the device merely learned or defaults to is not configuration to keep, and a hash is not the secret.
	own := tree.Pick.Of(sieve(func(p tree.Path, in *tree.Leaves) bool {
		return (in[1].Exists() || in[2].Exists()) && !t.writeOnly(p) && !tree.Covered(t.settings.Ignore, p)
	}, st.system, st.configured, st.builtin), st.effective)
	if src == System {
		return []tree.Edit{{Op: tree.Merge, Node: without(own, t.intent.intended)}}, nil
	}
	return replaceAll(union(st.applied, own)), nil
}

func (t *Target) overwrite(src, dst Datastore, o Options, identity string, content func() ([]tree.Edit, error)) (Outcome, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch dst {
	case Running, Intended, Ephemeral:
		return t.submit(submission{Options: o, identity: identity, build: func() (*change, error) {
			c := newChange("copy", src)
			c.record.Adopts = src.Reported()
			edits, err := content()
			if dst == Ephemeral {
				c.ephemeral, c.record.Destination = edits, Ephemeral
			} else {
				c.running = edits
			}
			return c, err
		}})
	case Candidate, Startup:
		t.await(func() bool { return t.status.known })
		edits, err := content()
		if err = cmp.Or(t.stopped(), t.checkLock(dst, o.Caller), err); err != nil {
			return Outcome{}, err
		}
		if dst == Startup {
			return Outcome{Result: OK}, t.saveStartup(src, edits, o.DryRun)
		}
		if !o.DryRun {
			t.stage(src, edits)
		}
		return Outcome{Result: OK}, nil
	default:
		return Outcome{}, errReadOnly(dst)
	}
}

func (t *Target) stage(src Datastore, edits []tree.Edit) {
	if src == Running {
		t.candidate.discard()
	} else {
		t.candidate.add(edits)
	}
	t.publish()
}

func (t *Target) saveStartup(src Datastore, edits []tree.Edit, dryRun bool) error {
	old := t.startup
	next, err := tree.Apply(old, edits...)
	if err == nil && src != Running && next != nil {
		// It has to be able to become running.
		err = t.evaluate(&change{running: replaceAll(next)}, t.overlaid(t.intent.running, nil))
	}
	if err != nil || dryRun {
		return err
	}
	t.startup = next
	if err := t.save(false); err != nil {
		t.startup = old
		return err
	}
	t.publish()
	return nil
}
