package journal

import (
	"context"
	"errors"
	"slices"

	"github.com/opstate/opstate/internal/core/change"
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
