package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/spf13/cobra"

	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate"
)

// What a target or a leaf can be, the worst first.
const (
	unreachable = "unreachable"
	failed      = "failed"
	waiting     = "waiting"
	inProgress  = "in-progress"
	converged   = "converged"
)

func severity(state string) int {
	return slices.Index([]string{unreachable, failed, waiting, inProgress, converged}, state)
}

type fleetStatus struct {
	Converged bool           `json:"converged"`
	Targets   []targetStatus `json:"targets"`
	Nodes     []nodeStatus   `json:"nodes,omitempty"`
	Removed   []string       `json:"removed,omitempty"`
}

type nodeStatus struct {
	Address string `json:"address"`
	Self    bool   `json:"self"`
	Targets int    `json:"targets"`
}

type targetStatus struct {
	Name       string       `json:"name"`
	Reachable  bool         `json:"reachable"`
	Reason     string       `json:"reason,omitempty"`
	Since      instant      `json:"unreachable-since,omitzero"`
	Converged  bool         `json:"converged"`
	InProgress uint64       `json:"in-progress"`
	Waiting    uint64       `json:"waiting"`
	Failed     uint64       `json:"failed"`
	Owner      string       `json:"owner,omitempty"`
	Blockers   *blockers    `json:"blockers,omitempty"`
	Leaves     []leafStatus `json:"leaves,omitempty"`
}

func (t targetStatus) state() string {
	switch {
	case !t.Reachable:
		return unreachable
	case t.Failed > 0:
		return failed
	case t.Waiting > 0:
		return waiting
	case !t.Converged:
		return inProgress
	}
	return converged
}

// leafStatus is a leaf, list entry or presence container that is not applied.
type leafStatus struct {
	Path     string          `json:"path"`
	Intended json.RawMessage `json:"intended,omitempty"`
	Applied  json.RawMessage `json:"applied,omitempty"`
	Status   string          `json:"status"`
	Reason   string          `json:"reason,omitempty"`
	// OutOfOrder marks an entry that the device has, at another place in its list.
	OutOfOrder bool `json:"out-of-order,omitempty"`

	keyOf string // the path of the list entry that it is a key of, if it is one
}

// entryOfKey returns the entry that leaf is a key of, directly or under config, or "".
func entryOfKey(leaf []*gnmi.PathElem) string {
	entry := leaf[:max(0, len(leaf)-1)]
	if n := len(entry); n > 0 && entry[n-1].GetName() == "config" {
		entry = entry[:n-1]
	}
	if len(entry) == 0 {
		return ""
	}
	if _, isKey := entry[len(entry)-1].GetKey()[leaf[len(leaf)-1].GetName()]; !isKey {
		return ""
	}
	return translate.PathString(&gnmi.Path{Elem: entry})
}

func statusCommand() *cobra.Command {
	var wait, all bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show what is not applied, and why",
		Long: `Status lists the targets, and for each leaf that is not applied its intended and
applied values, grouped by the reason. Long lists are cut short; --json and --all
have every target and leaf.

It also shows what will act later or holds others up: unfinished writes, a pending
confirmed commit, locks, a transaction in doubt, and prunes that wait for the device.

--wait returns when every target has converged, when only failed leaves are left,
or at --timeout. It waits for missing hardware and unreachable targets.

The exit status is 0 if all are reachable and converged, 1 if not, and 2 on an error.`,
		Example: `  opstate status
  opstate status --target leaf1 --all
  opstate status --wait --timeout 2m`,
		Args:        takes(0, 0),
		Annotations: Question,
	}
	cmd.Flags().BoolVar(&wait, "wait", false, "wait until the targets have converged")
	cmd.Flags().BoolVar(&all, "all", false, "print every target and every leaf")
	return connected(cmd, func(ctx context.Context, s *session, _ []string) error {
		fleet, err := s.fleet(ctx)
		if err == nil && wait {
			s.awaitConvergence(ctx, fleet)
			// The report is due also when the wait ran out of time.
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), connectTimeout)
			defer cancel()
			fleet, err = s.fleet(ctx)
		}
		if err != nil {
			return err
		}
		if err := s.printStatus(ctx, fleet, all); err != nil || fleet.Converged {
			return err
		}
		return errNo
	})
}

// fleet returns the summary of the session's target, or of all if it names none.
func (s *session) fleet(ctx context.Context) (*fleetStatus, error) {
	resp, err := s.Opstate.Targets(ctx, &opstatev1.TargetsRequest{})
	if err != nil {
		return nil, err
	}
	everyone := s.target == "" || s.target == allTargets
	fleet := &fleetStatus{Converged: true, Targets: []targetStatus{}}
	owned := map[string]int{}
	for _, t := range resp.GetTargets() {
		owned[t.GetOwner()]++
		if !everyone && t.GetName() != s.target {
			continue
		}
		fleet.Converged = fleet.Converged && t.GetConverged() && t.GetReachable()
		fleet.Targets = append(fleet.Targets, targetStatus{
			Name: t.GetName(), Reachable: t.GetReachable(), Reason: t.GetReason(), Converged: t.GetConverged(),
			InProgress: t.GetInProgress(), Waiting: t.GetWaiting(), Failed: t.GetFailed(), Owner: t.GetOwner(),
			Blockers: blockersOf(t.GetBlockers()), Since: instantOf(t.GetUnreachableSince()),
		})
	}
	for _, n := range resp.GetNodes() {
		fleet.Nodes = append(fleet.Nodes, nodeStatus{n.GetAddress(), n.GetSelf(), owned[n.GetAddress()]})
	}
	if everyone {
		fleet.Removed = resp.GetRemoved()
	} else if len(fleet.Targets) == 0 {
		return nil, fmt.Errorf("there is no target %q that you may read; `opstate status` lists them", s.target)
	}
	return fleet, nil
}

// settleTime is how long failed leaves get to be rolled back or repaired.
const settleTime = 2 * time.Second

// awaitConvergence returns when there is nothing more to wait for, or no way to go on.
func (s *session) awaitConvergence(ctx context.Context, fleet *fleetStatus) {
	bar := newProgress(s.log)
	defer bar.clear()
	pending := func(t targetStatus) bool {
		if t.state() != failed {
			return t.state() != converged
		}
		return t.InProgress+t.Waiting > 0 || (t.Blockers != nil && t.Blockers.Unfinished > 0)
	}
	for lastPending := time.Now(); !fleet.Converged; {
		if slices.ContainsFunc(fleet.Targets, pending) {
			lastPending = time.Now()
		} else if time.Since(lastPending) > settleTime {
			return
		}
		bar.show(fleet.Targets)
		var err error
		select {
		case <-ctx.Done():
			return
		case <-time.After(pollInterval):
			if fleet, err = s.fleet(ctx); err != nil {
				return
			}
		}
	}
}

// unapplied returns what differs between a target's intended and applied.
func (c *Client) unapplied(ctx context.Context, target string) ([]leafStatus, error) {
	var leaves []leafStatus
	index := map[string]int{}
	err := c.eachLeaf(ctx, target, &gnmi.Path{Origin: translate.OriginDiffCfgOnly}, func(p *gnmi.Path, value json.RawMessage) {
		last := len(p.GetElem()) - 1
		path := translate.PathString(&gnmi.Path{Elem: p.GetElem()[:last]})
		if _, ok := index[path]; !ok {
			index[path] = len(leaves)
			leaves = append(leaves, leafStatus{Path: path, keyOf: entryOfKey(p.GetElem()[:last])})
		}
		switch leaf := &leaves[index[path]]; p.GetElem()[last].GetName() {
		case "cfg-intended":
			leaf.Intended = value
		case "cfg-applied":
			leaf.Applied = value
		case "cfg-status":
			leaf.Status = unquote(value)
		case "cfg-status-reason":
			leaf.Reason = unquote(value)
		}
	})
	for _, key := range leaves {
		// Nothing else gives a status to a key that both sides have.
		if entry, listed := index[key.keyOf]; listed && key.Status != "" && key.Intended != nil && key.Applied != nil {
			leaves[entry].OutOfOrder = true
		}
	}
	leaves = slices.DeleteFunc(leaves, func(l leafStatus) bool { return l.Status == "" })
	slices.SortStableFunc(leaves, func(a, b leafStatus) int { return cmp.Compare(severity(a.Status), severity(b.Status)) })
	return leaves, err
}
