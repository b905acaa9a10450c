package admission

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/edittext"
	"github.com/opstate/opstate/internal/yang/tree"
)

// The longest sync-id and app-tag, in bytes.
const (
	maxSyncID = 256
	maxAppTag = 4096
)

// Identify returns what a sync-id stands for: one whole request (G7). others tells of a transaction's other targets.
func Identify(operation string, r change.Request, others string) change.Identity {
	return change.Identity{Fingerprint: Fingerprint(operation, r), Rest: rest(r.Options, others)}
}

// Fingerprint digests an operation, its edits, its error option and prune. Stores hold
// the result, so a retry across an upgrade is recognised only if this never changes.
func Fingerprint(operation string, r change.Request) string {
	h := sha256.New()
	spill := func(full []byte) []byte {
		h.Write(full)
		return full[:0]
	}
	b := []byte(operation + " " + string(r.OnError) + " " + strconv.FormatBool(r.Prune) + "\n")
	for _, edits := range [...][]tree.Edit{r.Running, r.Ephemeral, r.Candidate} {
		for _, ed := range edits {
			b = edittext.AppendBrief(spill(b), ed, spill)
		}
		b = append(b, 0)
	}
	return hex.EncodeToString(h.Sum(spill(b))[:16])
}

// rest digests the other options. Who asks is not among them: a retry may come from another session, or a new master.
func rest(o change.Options, others string) string {
	text := fmt.Appendf(nil, "%t %q %q", o.Async, o.AppTag, others)
	if c := o.Confirm; c != nil && !c.Final {
		text = fmt.Appendf(text, " %q %d %t", c.ID, c.Timeout, c.Persist)
	}
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:8])
}

// CheckRepeat refuses a request under the sync-id of another.
func CheckRepeat(first *change.Record, id change.Identity) error {
	if first.Fingerprint == id.Fingerprint && (first.Rest == "" || first.Rest == id.Rest) {
		return nil
	}
	return fault.New(fault.Duplicate, "sync-id %q belongs to another request", first.SyncID).WithFix("choose a new sync-id")
}

// CheckLabels refuses a sync-id or an app-tag that an event could not carry.
func CheckLabels(o change.Options) error {
	for _, label := range [...]struct {
		name, text string
		most       int
	}{{"sync-id", o.SyncID, maxSyncID}, {"app-tag", o.AppTag, maxAppTag}} {
		if len(label.text) > label.most {
			return fault.New(fault.Invalid, "the %s is longer than the limit of %d bytes", label.name, label.most)
		}
		if !utf8.ValidString(label.text) || strings.ContainsFunc(label.text, change.IllegalRune) {
			return fault.New(fault.Invalid, "the %s has a control character, or is not UTF-8", label.name)
		}
	}
	if o.SyncID == "*" {
		return fault.New(fault.Invalid, "the sync-id * would be a wildcard in a path").WithFix("choose another")
	}
	return nil
}
