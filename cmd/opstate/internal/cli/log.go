package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/spf13/cobra"

	"github.com/opstate/opstate/translate"
)

// logEntry is an entry of opstate:/transactions, by the names of its leaves.
type logEntry struct {
	Target       string      `json:"target,omitempty"`
	SyncID       string      `json:"sync-id"`
	Seq          json.Number `json:"seq,omitempty"` // a write that waits for its turn has none
	Status       string      `json:"status"`
	Operation    string      `json:"operation"`
	Destination  string      `json:"dst-ds,omitempty"`
	Username     string      `json:"username,omitempty"`
	SourceHost   string      `json:"source-host,omitempty"`
	AppTag       string      `json:"app-tag,omitempty"`
	Received     instant     `json:"received"`
	Completed    instant     `json:"completed,omitzero"`
	Changed      int         `json:"changed-leaves"`
	Edits        []string    `json:"edit,omitempty"`
	Result       string      `json:"result,omitempty"`
	RolledBack   bool        `json:"rolled-back,omitempty"`
	Warning      string      `json:"warning,omitempty"`
	ErrorPath    string      `json:"error-path,omitempty"`
	ErrorMessage string      `json:"error-message,omitempty"`
}

// An instant is read as nanoseconds since the Unix epoch, and written as RFC 3339 has it.
type instant struct{ time.Time }

func (t *instant) UnmarshalJSON(data []byte) error {
	nanoseconds, err := strconv.ParseInt(unquote(data), 10, 64)
	t.Time = time.Unix(0, nanoseconds)
	return err
}

func logCommand() *cobra.Command {
	var last uint
	cmd := &cobra.Command{
		Use:   "log [SYNC-ID]",
		Short: "Show who changed what, when, and with what result",
		Long: `Log lists the changes that the gateway retains, the newest last. With a sync-id it
shows that change and its edits.`,
		Example: `  opstate log --last 10
  opstate log mtu-1
  opstate log --target '*' --json`,
		Args: takes(0, 1),
	}
	cmd.Flags().UintVarP(&last, "last", "n", 0, "show only the newest `N` changes")
	return connected(cmd, func(ctx context.Context, s *session, args []string) error {
		syncID := "*"
		if len(args) == 1 {
			syncID = args[0]
		}
		entries, err := s.readLog(ctx, syncID)
		if err != nil {
			return err
		}
		if last > 0 && last < uint(len(entries)) {
			entries = entries[uint(len(entries))-last:]
		}
		switch {
		case len(args) == 1 && len(entries) == 0:
			return fmt.Errorf("no change %q is retained; `opstate log` lists those that are", syncID)
		case s.json:
			return s.out.json(entries, "  ")
		case len(args) == 1:
			for _, e := range entries {
				e.printDetails(s.out)
			}
		default:
			printLog(s.out, entries, s.target == allTargets)
		}
		return nil
	})
}

func (s *session) readLog(ctx context.Context, syncID string) ([]logEntry, error) {
	type name struct{ target, syncID string }
	leaves := map[name]map[string]json.RawMessage{}
	path := &gnmi.Path{Origin: translate.OriginOpstate, Elem: []*gnmi.PathElem{
		{Name: "transactions"}, {Name: "transaction", Key: map[string]string{"sync-id": syncID}},
	}}
	err := s.eachLeaf(ctx, s.target, path, func(p *gnmi.Path, value json.RawMessage) {
		entry := name{p.GetTarget(), p.GetElem()[1].GetKey()["sync-id"]}
		if leaves[entry] == nil {
			leaves[entry] = map[string]json.RawMessage{}
		}
		leaves[entry][p.GetElem()[2].GetName()] = value
	})
	if err != nil {
		return nil, err
	}
	entries := []logEntry{}
	for entry, values := range leaves {
		e := logEntry{Target: entry.target, SyncID: entry.syncID}
		object, err := json.Marshal(values)
		if err = cmp.Or(err, json.Unmarshal(object, &e)); err != nil {
			return nil, fmt.Errorf("change %s: %w", entry.syncID, err)
		}
		entries = append(entries, e)
	}
	slices.SortFunc(entries, func(a, b logEntry) int {
		return cmp.Or(a.Received.Compare(b.Received.Time), cmp.Compare(a.Target, b.Target))
	})
	return entries, nil
}

func (e logEntry) outcome() cell {
	text := cmp.Or(e.Result, e.Status)
	if e.RolledBack {
		text += ", rolled back"
	}
	return cell{styleOf(e.Result), text}
}

// waitsForTurn describes a write that is not validated or stored yet, so that its edits are not known.
const waitsForTurn = "waits for its turn"

func (e logEntry) summary() string {
	text := "nothing altered"
	if e.Seq == "" {
		text = e.describeWait()
	}
	if len(e.Edits) > 0 {
		text = e.Edits[0]
	}
	if e.Changed > 1 {
		text += ", and " + number(e.Changed-1) + " more"
	}
	if e.Operation != "set" {
		text = e.Operation + ": " + text
	}
	return text
}

func (e logEntry) describeWait() string {
	if e.Destination != "" {
		return waitsForTurn + " to write " + e.Destination
	}
	return waitsForTurn
}

func (t instant) local() string {
	if t.IsZero() {
		return ""
	}
	return t.Local().Format(time.DateTime)
}

func printLog(p *printer, entries []logEntry, withTarget bool) {
	if len(entries) == 0 {
		p.line(plain, "no changes")
		return
	}
	rows := [][]cell{heading("TARGET", "RECEIVED", "SYNC-ID", "USER", "RESULT", "APP-TAG", "CHANGE")}
	for _, e := range entries {
		rows = append(rows, []cell{
			{bold, e.Target}, {plain, e.Received.local()}, {bold, e.SyncID}, {plain, cmp.Or(e.Username, "-")},
			e.outcome(), {plain, cmp.Or(e.AppTag, "-")}, {plain, e.summary()},
		})
	}
	if !withTarget {
		for i := range rows {
			rows[i] = rows[i][1:]
		}
	}
	p.table("", rows)
}

func (e logEntry) printDetails(p *printer) {
	var rows [][]cell
	add := func(label string, value cell) {
		if value.text != "" {
			rows = append(rows, []cell{{faint, label}, value})
		}
	}
	add("sync-id", cell{bold, e.SyncID})
	add("target", cell{plain, e.Target})
	add("operation", cell{plain, e.Operation})
	add("user", cell{plain, e.Username})
	add("from", cell{plain, e.SourceHost})
	add("app-tag", cell{plain, e.AppTag})
	add("received", cell{plain, e.Received.local()})
	add("completed", cell{plain, e.Completed.local()})
	add("result", e.outcome())
	add("warning", cell{plain, e.Warning})
	add("error", cell{plain, e.ErrorMessage})
	add("error at", cell{plain, e.ErrorPath})
	if e.Seq == "" {
		add("changed", cell{plain, "nothing yet: it " + e.describeWait()})
	} else {
		add("changed", cell{plain, count(e.Changed, "leaf", "leaves")})
	}
	for _, edit := range e.Edits {
		add("", cell{plain, edit})
	}
	p.table("", rows)
}
