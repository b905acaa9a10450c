package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
)

// blockers is what will act later on a target, or holds others up. Its JSON has the names of opstate:/blockers.
type blockers struct {
	InDoubt    *doubtStatus  `json:"transaction-in-doubt,omitempty"`
	Commit     *commitStatus `json:"confirmed-commit,omitempty"`
	Locks      []lockStatus  `json:"locks,omitempty"`
	Prunes     []pruneStatus `json:"prunes,omitempty"`
	Unfinished uint64        `json:"unfinished,omitempty"`
	Writes     []writeStatus `json:"writes,omitempty"` // the first of the unfinished
}

// holder is who is behind a blocker, and since when.
type holder struct {
	SyncID     string  `json:"sync-id,omitempty"`
	Username   string  `json:"username,omitempty"`
	SourceHost string  `json:"source-host,omitempty"`
	Session    uint32  `json:"session-id,omitempty"`
	Since      instant `json:"since,omitzero"`
}

type doubtStatus struct {
	holder
	Leader string `json:"leader"`
	Reason string `json:"reason,omitempty"`
	WayOut string `json:"way-out"`
}

type commitStatus struct {
	holder
	Persistent bool    `json:"persistent"`
	Until      instant `json:"until"`
}

type lockStatus struct {
	Datastore string `json:"datastore"`
	holder
}

type pruneStatus struct {
	holder
	Paths []string `json:"paths"`
}

type writeStatus struct {
	holder
	Operation string `json:"operation"`
	Status    string `json:"status"`
	Stored    bool   `json:"stored"`
}

func instantOf(t *timestamppb.Timestamp) instant {
	if t == nil {
		return instant{}
	}
	return instant{t.AsTime().Local()}
}

// blockersOf returns nil for a target that has none.
func blockersOf(from *opstatev1.Blockers) *blockers {
	if from == nil {
		return nil
	}
	b := &blockers{Unfinished: from.Unfinished}
	if d := from.TransactionInDoubt; d != nil {
		who := holder{SyncID: d.SyncId, Username: d.Username, Since: instantOf(d.Since)}
		b.InDoubt = &doubtStatus{holder: who, Leader: d.Leader, Reason: d.Reason, WayOut: d.WayOut}
	}
	if c := from.ConfirmedCommit; c != nil {
		who := holder{SyncID: c.SyncId, Username: c.Username, Session: c.SessionId, Since: instantOf(c.Since)}
		b.Commit = &commitStatus{holder: who, Persistent: c.Persistent, Until: instantOf(c.Until)}
	}
	for _, l := range from.Locks {
		who := holder{Username: l.Username, SourceHost: l.SourceHost, Session: l.SessionId, Since: instantOf(l.Since)}
		b.Locks = append(b.Locks, lockStatus{holder: who, Datastore: l.Datastore})
	}
	for _, p := range from.Prunes {
		who := holder{SyncID: p.SyncId, Username: p.Username, Since: instantOf(p.Since)}
		b.Prunes = append(b.Prunes, pruneStatus{holder: who, Paths: p.Paths})
	}
	for _, w := range from.Writes {
		who := holder{SyncID: w.SyncId, Username: w.Username, Since: instantOf(w.Since)}
		b.Writes = append(b.Writes, writeStatus{holder: who, Operation: w.Operation, Status: w.Status, Stored: w.Stored})
	}
	return b
}

// printBlockers prints the blockers of each target that has any, up to a screenful of targets.
func printBlockers(p *printer, targets []targetStatus, all bool) {
	blocked := slices.DeleteFunc(slices.Clone(targets), func(t targetStatus) bool { return t.Blockers == nil })
	// Writes mostly finish by themselves, so targets that have nothing else come last.
	slices.SortStableFunc(blocked, func(a, b targetStatus) int { return cmp.Compare(b.Blockers.lasting(), a.Blockers.lasting()) })
	most := len(blocked)
	if !all && most > screenful {
		most = examples
	}
	for _, t := range blocked[:most] {
		p.blank()
		t.Blockers.print(p, t.Name, all)
	}
	if more := len(blocked) - most; more > 0 {
		p.blank()
		p.line(faint, "… and what is pending on %s (--target or --all shows it)", count(more, "more target", "more targets"))
	}
}

// lasting counts the blockers that are not writes.
func (b *blockers) lasting() int {
	n := len(b.Locks) + len(b.Prunes)
	if b.InDoubt != nil {
		n++
	}
	if b.Commit != nil {
		n++
	}
	return n
}

func (b *blockers) print(p *printer, target string, all bool) {
	if d := b.InDoubt; d != nil {
		p.line(red, "%s: transaction %s is in doubt%s, and holds up all changes", target, d.SyncID, d.describe())
		p.line(plain, "  its leader, %s, has not answered: %s", d.Leader, cmp.Or(d.Reason, "it is being asked"))
		p.line(plain, "  %s", d.WayOut)
	}
	if c := b.Commit; c != nil {
		p.line(yellow, "%s: %s is pending%s", target, named("confirmed commit", c.SyncID), c.describe())
		when := fmt.Sprintf("at %s (in %s)", c.Until.local(), max(time.Until(c.Until.Time), 0).Round(time.Second))
		if !c.Persistent {
			when += ", or when its session ends"
		}
		p.line(plain, "  unless it is confirmed, it is undone %s", when)
	}
	for _, l := range b.Locks {
		p.line(yellow, "%s: %s is locked%s, until that session unlocks it or ends", target, l.Datastore, l.describe())
	}
	for _, prune := range b.Prunes {
		p.line(yellow, "%s: %s waits for the device%s", target, named("prune", prune.SyncID), prune.describe())
		p.line(plain, "  it will remove the device's own configuration under %s", strings.Join(prune.Paths, ", "))
	}
	if b.Unfinished > 0 {
		b.printWrites(p, target, all)
	}
}

func (b *blockers) printWrites(p *printer, target string, all bool) {
	p.line(styleOf(inProgress), "%s: %s", target, count(int(b.Unfinished), "write is unfinished", "writes are unfinished"))
	shown := b.Writes
	if !all {
		shown = shown[:min(len(shown), examples)]
	}
	rows := [][]cell{heading("RECEIVED", "SYNC-ID", "USER", "OPERATION", "STATUS")}
	for _, w := range shown {
		status := w.Status
		if !w.Stored {
			status += ", " + waitsForTurn
		}
		rows = append(rows, []cell{{plain, w.Since.local()}, {bold, w.SyncID}, {plain, cmp.Or(w.Username, "-")}, {plain, w.Operation}, {plain, status}})
	}
	if more := int(b.Unfinished) - len(shown); more > 0 {
		rows = append(rows, []cell{{faint, "… and " + number(more) + " more (`opstate log` shows them)"}})
	}
	p.table("  ", rows)
}

func named(kind, syncID string) string {
	if syncID == "" {
		return "a " + kind
	}
	return kind + " " + syncID
}

// describe returns what is known, to follow a phrase: " (user ann, session 3, since …)".
func (h holder) describe() string {
	var parts []string
	if h.Username != "" {
		parts = append(parts, "user "+h.Username)
	}
	if h.SourceHost != "" {
		parts = append(parts, "from "+h.SourceHost)
	}
	if h.Session != 0 {
		parts = append(parts, fmt.Sprint("NETCONF session ", h.Session))
	}
	if !h.Since.IsZero() {
		parts = append(parts, "since "+h.Since.local())
	}
	if len(parts) == 0 {
		return ""
	}
	return " (" + strings.Join(parts, ", ") + ")"
}
