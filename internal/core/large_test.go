package core_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
)

// Each script stores a value of another kind, or by another way, and then needs both its ends.
var largeScripts = map[string]string{
	"a tree and a body": `
		set --id=big NEW => ok
		restart
		get running:FIRST => new...
		get running:LAST => new...
		revert big => ok
		restart
		get running:/ => none`,
	"a body that is stored again after a rollback": `
		hold h lo1.description
		set --async --id=first lo1.description=x => accepted
		set --async --id=big NEW => accepted
		sleep 1m
		event big => ok rolled-back=false
		revert big => ok
		get running:/ => none`,
	"the same, and finished after a restart": `
		hold h lo1.description
		hold g FIRST
		set --async --id=first lo1.description=x => accepted
		set --async --id=big NEW => accepted
		sleep 61s
		restart same-device
		sleep 3m
		event big => rpc-error...
		get running:/ => none`,
	"overwritten system values": `
		set THEIRS
		set --id=big NEW => ok
		restart same-device
		revert big => ok
		get system:FIRST => theirs...
		get system:LAST => theirs...`,
	"a confirmed commit": `
		set OLD => ok
		set --confirm=c NEW => ok
		restart
		sleep 11m
		get running:FIRST => old...
		get running:LAST => old...`,
}

func TestLargeValuesAreStoredWhole(t *testing.T) {
	for _, leaves := range []int{60, 1200} { // two pieces within the journal; several, in a file
		edits := func(origin, value string) string {
			var all []string
			for i := range leaves {
				all = append(all, fmt.Sprintf("%slo%d.description=%s", origin, 100+i, value+strings.Repeat("x", 40)))
			}
			return strings.Join(all, " ")
		}
		words := strings.NewReplacer("NEW", edits("", "new"), "OLD", edits("", "old"), "THEIRS", edits("sim-hardware:", "theirs"),
			"FIRST", "lo100.description", "LAST", fmt.Sprintf("lo%d.description", 99+leaves))
		for name, script := range largeScripts {
			t.Run(fmt.Sprint(leaves, "/", name), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) { (&player{rig: newRig(t, t.TempDir())}).play(words.Replace(script)) })
			})
		}
	}
}
