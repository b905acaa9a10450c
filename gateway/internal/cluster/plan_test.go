package cluster

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/opstate/opstate/internal/testing/seeded"
)

func names(prefix string, n int) []string {
	all := make([]string, n)
	for i := range all {
		all[i] = fmt.Sprintf("%s%02d", prefix, i)
	}
	return all
}

// Nodes act on their plans one step at a time, in any order, as they do through etcd.
func TestPlanSettlesEvenlyWithFewMoves(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		targets, pool := names("t", rapid.IntRange(0, 30).Draw(t, "targets")), names("n", 5)
		members, owners := map[string]bool{pool[0]: true}, map[string]string{}
		for round := range 6 {
			node := rapid.SampledFrom(pool[1:]).Draw(t, "node")
			left := members[node]
			if members[node] = true; left {
				delete(members, node)
				maps.DeleteFunc(owners, func(_, owner string) bool { return owner == node })
			}
			nodes, releases := slices.Sorted(maps.Keys(members)), 0
			for {
				shares := plan(targets, nodes, owners)
				var steps []func()
				for _, target := range targets {
					for _, node := range nodes {
						switch wanted := slices.Contains(shares[node], target); {
						case wanted && owners[target] == "":
							steps = append(steps, func() { owners[target] = node })
						case !wanted && owners[target] == node:
							steps = append(steps, func() { delete(owners, target); releases++ })
						}
					}
				}
				if len(steps) == 0 {
					break
				}
				steps[rapid.IntRange(0, len(steps)-1).Draw(t, "step")]()
			}

			counts := make([]int, len(nodes))
			for _, target := range targets {
				counts[slices.Index(nodes, owners[target])]++
			}
			if slices.Max(counts)-slices.Min(counts) > 1 {
				t.Fatalf("round %d: the shares are %v", round, counts)
			}
			if left && releases > 0 || releases > len(targets)/len(nodes) {
				t.Fatalf("round %d: %d of %d targets moved among %d nodes", round, releases, len(targets), len(nodes))
			}
		}
	})
}

func TestPlanLeavesOthersTargetsAlone(t *testing.T) {
	shares := plan([]string{"a", "b", "c"}, []string{"n"}, map[string]string{"b": "stranger"})
	if !slices.Equal(shares["n"], []string{"a", "c"}) {
		t.Errorf("got %v", shares)
	}
}
