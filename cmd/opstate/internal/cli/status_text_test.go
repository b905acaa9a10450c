package cli

import (
	"fmt"
	"strings"
	"testing"
)

func TestALargeClusterFitsOnOneScreen(t *testing.T) {
	fleet := &fleetStatus{
		Nodes:   []nodeStatus{{"n1:57400", true, 600}, {"n2:57400", false, 400}},
		Removed: []string{"old"},
	}
	for i := range 999 {
		fleet.Targets = append(fleet.Targets, targetStatus{Name: fmt.Sprint("leaf", i), Reachable: true, Converged: true, Owner: "n1:57400"})
	}
	fleet.Targets = append(fleet.Targets, targetStatus{Name: "spine", Reason: "wrong\npassword", Waiting: 12000, Owner: "n2:57400"})

	var out strings.Builder
	p := newPrinter(&out)
	printTargets(p, fleet, false)
	printNodes(p, fleet)
	const want = `TARGET  STATE        IN-PROGRESS  WAITING  FAILED  OWNER     REASON
spine   unreachable  0            12,000   0       n2:57400  wrong\u000apassword
1,000 targets: 999 converged, 1 unreachable

NODE      TARGETS
n1:57400  600      this node
n2:57400  400

Removed, with their intent still stored (` + "`opstate purge`" + ` deletes it): old
`
	if err := p.finish(nil); err != nil || out.String() != want {
		t.Errorf("got %v and\n%s\nwant\n%s", err, &out, want)
	}
}
