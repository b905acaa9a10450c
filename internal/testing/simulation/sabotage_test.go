package simulation

import (
	"slices"
	"testing"
)

// A sabotage makes a sound gateway look broken, to show that the judge can fail.
type sabotage struct {
	sent  func([]edit) []edit // alters what a driver's device is sent
	asked func(step) step     // alters what the gateway is asked
	shown func(*shown)        // alters what the gateway shows
}

func TestJudgeCatchesSabotage(t *testing.T) {
	sendAlso := func(word string) sabotage {
		return sabotage{sent: func(edits []edit) []edit { return append(edits, must(parseEdit(word))) }}
	}
	drop := func(option string) sabotage {
		return sabotage{asked: func(s step) step { return s.without(option) }}
	}
	hideStatuses := sabotage{shown: func(s *shown) {
		if s.isIdle() {
			s.statuses = nil
			s.applied = s.intended
			s.converged = true
		}
	}}
	for _, c := range []struct {
		kind     string
		sabotage sabotage
		history  string
	}{
		{"G1 applied", hideStatuses, "target a\nset a id=1 continue : system.ntp=w1!"},
		{"G1 order", hideStatuses, "target a stream=none\nset a id=1 then=1s : acl.r1 acl.r2\nforeign a : ^acl.r2"},
		{"G1 ok", sabotage{shown: func(s *shown) {
			for i, r := range s.log {
				if r.isComplete() {
					s.log[i].result = okResult
					s.log[i].announced = okResult
				}
			}
		}}, "target a\nset a id=1 : system.ntp=w1?"},
		{"G2 removed", sendAlso("-system.hostname"), "target a then=1s : system.hostname=f1\nset a id=1 : system.ntp=w2"},
		{"G2 reordered", sendAlso("^acl.r2"), "target a : acl.r1 acl.r2\nset a id=1 : system.ntp=w1"},
		{"G2 not restored", sabotage{
			sent: func(edits []edit) []edit {
				if i := slices.IndexFunc(edits, func(e edit) bool { return isForeign(e.value) }); i >= 0 {
					edits[i].op = deleteOp
				}
				return edits
			},
			shown: hideStatuses.shown,
		}, "target a : system.ntp=f1\nset a id=1 : system.ntp=w2~"},
		{"G3 unwanted", sendAlso("system.hostname=w9"), "target a\nset a id=1 : system.ntp=w1"},
		{"G3 hash", sendAlso("system.password=$6$f1"), "target a hashes : system.password=f1\nset a id=1 : system.ntp=w2"},
		{"G4 left behind", hideStatuses, "target a\nset a id=1 then=1s : system.ntp=w1\nrefuse a path=system\nset a id=2 continue then=1s : -system"},
		{"G5 hidden change", sabotage{shown: func(s *shown) {
			s.log = slices.DeleteFunc(s.log, func(r record) bool { return r.id == "2" && r.status == "queued" })
		}}, "target a then=1s\nset a id=1 : system.ntp=w1\nset a id=2 : system.ntp=w2"},
		{"G6 in progress", sabotage{shown: func(s *shown) { s.inProgress = 1 }}, "target a"},
		{"G6 fails for nothing", sabotage{sent: func([]edit) []edit { return nil }}, "target a\nset a id=1 : system.ntp=w1"},
		{"G7 running", sabotage{asked: func(s step) step {
			s.groups = [][]edit{s.edits(0)[:1]}
			return s
		}}, "target a\ncut-link a\nset a id=1 continue : system.ntp=w1 -system.ntp"},
		{"G7 lock", sabotage{asked: func(s step) step {
			s.options = append(s.without("session").options, "session=1")
			return s
		}}, "target a then=1s\nlock a store=running session=1\nset a id=1 session=2 : system.ntp=w1"},
		{"G7 sync-id", drop("prune"), "target a\nset a id=1 then=1s : system.ntp=w1\nretry a of=1 altered"},
	} {
		t.Run(c.kind, func(t *testing.T) {
			h := must(parseHistory(c.history))
			if v := play(t, h, false).violation; v != nil {
				t.Fatalf("with no sabotage: %v", v)
			}
			w := newWorld(false)
			w.sabotage = c.sabotage
			if v := w.play(t, h).violation; v == nil || v.kind != c.kind {
				t.Errorf("the judge finds %v", v)
			}
		})
	}
}
