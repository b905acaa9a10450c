package journal

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/intent"
	"github.com/opstate/opstate/internal/core/lifecycle"
	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/wire/edittext"
	"github.com/opstate/opstate/internal/yang/tree"
)

// maxBodies bounds the bytes kept for reverting complete changes.
const maxBodies = 64 << 20

var errBodyDropped = errors.New("its details have made room for those of later changes")

// storedRecord is a record, and the size of its body.
type storedRecord struct {
	*change.Record
	BodySize int `json:"body-size,omitempty"`
}

// storedChanges is the changes as the store has them.
type storedChanges struct {
	// unfinished has those that may be written again, by number.
	unfinished map[uint64]storedChange
	// firstRecord is the number of the oldest, or 0.
	firstRecord uint64
	// bodies has the complete changes that have a body, oldest first, and bodyBytes their sum.
	bodies    []storedBody
	bodyBytes int
}

type storedChange struct {
	// change is nil for one that has been loaded, and not written since.
	change   *intent.Change
	bodySize int
	// hasAsked says that its edits may be stored.
	hasAsked bool
}

type storedBody struct {
	seq  uint64
	size int
}

func (s *storedChanges) save(b *batch, image lifecycle.Image) {
	cloned := false
	for _, c := range image.Changes {
		seq := c.Record.Seq
		was := s.unfinished[seq]
		if was.change == c {
			continue
		}
		if !cloned {
			cloned = true
			s.unfinished = maps.Clone(s.unfinished)
		}
		now := saveChange(b, was, c, image.Pruned[seq])
		if c.Record.Phase != change.Complete {
			s.unfinished[seq] = now
			continue
		}
		delete(s.unfinished, seq)
		s.bodies = append(s.bodies, storedBody{seq, now.bodySize})
		s.bodyBytes += now.bodySize
	}
	if len(image.Completed) > 0 {
		s.dropOld(b, image.Completed[0].Seq)
	}
	for _, seq := range slices.Sorted(maps.Keys(image.Pruned)) {
		written := slices.ContainsFunc(image.Changes, func(c *intent.Change) bool { return c.Record.Seq == seq })
		if !written && len(s.bodies) > 0 && seq >= s.bodies[0].seq {
			b.putText(seqKey(savedKeys, seq), encodeOriginal("saved", image.Pruned[seq]))
		}
	}
}

// withSaved returns what late prunes have removed, with what their changes had saved before.
func (j *Journal) withSaved(ctx context.Context, pruned map[uint64]original.Data) (map[uint64]original.Data, error) {
	all := maps.Clone(pruned)
	for seq, found := range pruned {
		body, err := j.Body(ctx, seq, leaveOut)
		if err != nil && !errors.Is(err, errBodyDropped) {
			return nil, err
		}
		all[seq] = body.Saved.Else(found)
	}
	return all, nil
}

// saveChange adds to b what has become of a change.
func saveChange(b *batch, was storedChange, c *intent.Change, pruned original.Data) storedChange {
	now := storedChange{c, was.bodySize, was.hasAsked}
	old := was.change
	// A change that is rolled back keeps the body that says what it did.
	unchanged := was.bodySize > 0 && (c.Record.RolledBack || (old != nil && old.Before == c.Before && old.After == c.After && old.Restore == c.Restore))
	if !unchanged {
		body := encodeBody(b, c)
		now.bodySize = body.Size()
		b.putText(seqKey(bodyKeys, c.Record.Seq), body)
	}
	switch isComplete := c.Record.Phase == change.Complete; {
	case !isComplete && !unchanged && c.NeedsItsEdits():
		now.hasAsked = true
		b.putText(seqKey(askedKeys, c.Record.Seq), encodeAsked(c))
	case was.hasAsked && (isComplete || !unchanged):
		now.hasAsked = false
		b.drop(seqKey(askedKeys, c.Record.Seq))
	}
	saved := c.Saved.Else(pruned)
	if !saved.Empty() && (old == nil || old.Saved != saved) {
		b.putText(seqKey(savedKeys, c.Record.Seq), encodeOriginal("saved", saved))
	}
	b.put(seqKey(changeKeys, c.Record.Seq), marshal(storedRecord{c.Record, now.bodySize}))
	return now
}

func encodeBody(b *batch, c *intent.Change) edittext.Text {
	body := edittext.TextOf(append(make([]byte, 0, 384), "#\n"...))
	body.Section("ephemeral-undo", edittext.Diff(c.After.Ephemeral, c.Before.Ephemeral))
	body.Section("ephemeral-did", edittext.Diff(c.Before.Ephemeral, c.After.Ephemeral))
	body.Section("running-undo", edittext.Diff(c.After.Running, c.Before.Running))
	body.Section("running-did", b.diff(c.Before.Running, c.After.Running))
	body.Section("restore", encodeOriginal("restore", c.Restore))
	return body
}

func encodeAsked(c *intent.Change) edittext.Text {
	asked := edittext.TextOf([]byte("#\n"))
	asked.Section("running", edittext.TextOf(edittext.Encode(c.Running)))
	asked.Section("ephemeral", edittext.TextOf(edittext.Encode(c.Ephemeral)))
	asked.Section("candidate", edittext.TextOf(edittext.Encode(c.Candidate)))
	return asked
}

// dropOld drops the records before the one numbered first, their bodies, and more bodies while those take too much room.
func (s *storedChanges) dropOld(b *batch, first uint64) {
	var dropped []string
	for seq := max(s.firstRecord, 1); seq < first; seq++ {
		dropped = append(dropped, seqKey(changeKeys, seq))
	}
	s.firstRecord = first
	for len(s.bodies) > 1 && (s.bodies[0].seq < first || s.bodyBytes > maxBodies) {
		oldest := s.bodies[0]
		dropped = append(dropped, seqKey(bodyKeys, oldest.seq), seqKey(savedKeys, oldest.seq))
		s.bodyBytes -= oldest.size
		s.bodies = s.bodies[1:]
	}
	// After the store has been failing, a change can come and go in one batch, which must not have a key twice.
	b.pairs = slices.DeleteFunc(b.pairs, func(p store.Pair) bool { return slices.Contains(dropped, p.Key) })
	for _, key := range dropped {
		b.drop(key)
	}
}

// Body reads what a change did. misfit, if set, is told of what the schema no longer describes, which is otherwise an error.
func (j *Journal) Body(ctx context.Context, seq uint64, misfit func(*fault.Error)) (intent.Body, error) {
	data, err := j.get(ctx, seqKey(bodyKeys, seq))
	if err == nil && data == nil {
		err = errBodyDropped
	}
	saved, errSaved := j.get(ctx, seqKey(savedKeys, seq))
	asked, errAsked := j.get(ctx, seqKey(askedKeys, seq))
	if err = errors.Join(err, errSaved, errAsked); err != nil {
		return intent.Body{}, err
	}
	s, err := edittext.Reader{Root: j.root, Misfit: misfit}.Sections(slices.Concat(data, asked, []byte("#saved\n"), saved))
	return intent.Body{
		Running:   intent.Delta{Asked: s["running"], Did: removalsFirst(s["running-did"]), Undo: removalsFirst(s["running-undo"])},
		Ephemeral: intent.Delta{Asked: s["ephemeral"], Did: removalsFirst(s["ephemeral-did"]), Undo: removalsFirst(s["ephemeral-undo"])},
		Candidate: s["candidate"],
		Restore:   decodeOriginal("restore", s),
		Saved:     decodeOriginal("saved", s),
	}, err
}

// removalsFirst orders the edits of a difference. Format 1 may remove an entry in one spelling, and write it in another.
func removalsFirst(diff []tree.Edit) []tree.Edit {
	rank := func(ed tree.Edit) int {
		if ed.Op == tree.Remove {
			return 0
		}
		return 1
	}
	slices.SortStableFunc(diff, func(a, b tree.Edit) int { return rank(a) - rank(b) })
	return diff
}
