package journal

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/intent"
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// recallFormat1Values finds the gateway's own values that pending restores are to replace.
//
// Format 1 kept only the value to put back. Without the other, what the gateway has left on the
// device would pass for someone else's newer value, and stay there (G4). The newest change that
// touched the leaf has it: as what it wrote if it was rolled back, and as what it undid if it was a revert.
func (j *Journal) recallFormat1Values(ctx context.Context, l *loading) error {
	if !l.Format1 {
		return nil
	}
	ledger := &l.Device.Ledger
	sought := ledger.Restores.Filter(func(p tree.Path, _ schema.Value) bool { return !leafset.IsStructural(p) })
	records := slices.Clone(l.Completed)
	for _, c := range l.Unfinished {
		if c.Record.Phase == change.Applying {
			records = append(records, c.Record)
		}
	}
	for _, r := range slices.Backward(records) {
		if sought.Empty() {
			break
		}
		body, err := j.Body(ctx, r.Seq, leaveOut)
		if errors.Is(err, errBodyDropped) {
			// So are those of all before it.
			break
		}
		if err != nil {
			return err
		}
		for _, edits := range [][]tree.Edit{body.Ephemeral.Did, body.Running.Did, body.Ephemeral.Undo, body.Running.Undo} {
			found := sought.ValuesIn(tree.Patch(nil, edits...))
			sought = sought.Minus(found)
			// Format 1's pending deletes are the values that the gateway may have on the device.
			ledger.PendingDeletes = found.Union(ledger.PendingDeletes)
		}
	}
	return nil
}

// mergedEntries are those that were several in format 1, whose keys were spellings of one.
type mergedEntries struct {
	// Until is the number of the last change that took them for several.
	Until uint64   `json:"until"`
	Paths []string `json:"paths"`
}

func (j *Journal) loadMerged(ctx context.Context, l *loading) (err error) {
	if len(l.merged) == 0 {
		_, err = getJSON(ctx, j, mergedKey, &j.merged)
		return err
	}
	for _, p := range l.merged {
		j.merged.Paths = append(j.merged.Paths, pathText(p))
	}
	for _, r := range l.Completed {
		j.merged.Until = r.Seq
	}
	for _, c := range l.Unfinished {
		j.merged.Until = c.Record.Seq
	}
	return nil
}

// BodyToRevert is Body for a change whose data has to fit as it was written.
func (j *Journal) BodyToRevert(ctx context.Context, seq uint64) (intent.Body, error) {
	body, err := j.Body(ctx, seq, nil)
	if err != nil || seq > j.merged.Until {
		return body, err
	}
	wrote := tree.Patch(nil, slices.Concat(body.Running.Did, body.Ephemeral.Did)...)
	for _, p := range parsePaths(j.root, j.merged.Paths...) {
		if wrote.Contains(p) {
			// Its undoing would take the other spelling's data with it.
			return body, fmt.Errorf("it wrote in %s while that was two entries, in two spellings", p)
		}
	}
	return body, nil
}
