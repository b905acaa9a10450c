package cluster

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
)

// digest stands for a sorted list of targets.
func digest(targets []string) string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(strings.Join(targets, "\x00"))))
}

// plan returns the targets that each of the nodes should own. Their shares
// differ by one at most, and a target leaves its owner only to make that so.
// It leaves out targets that some other node owns.
//
// Every node works this out for itself. While their views differ, two may
// want one target; the claim in etcd then decides.
func plan(targets, nodes []string, owners map[string]string) map[string][]string {
	shares := make(map[string][]string, len(nodes))
	for _, node := range nodes {
		shares[node] = nil
	}
	var free []string
	total := 0
	for _, target := range targets {
		owner, owned := owners[target]
		if share, ours := shares[owner]; ours {
			shares[owner] = append(share, target)
		} else if owned {
			continue
		} else {
			free = append(free, target)
		}
		total++
	}

	// The odd targets stay with those who have the most.
	quota := make(map[string]int, len(nodes))
	for i, node := range slices.SortedFunc(slices.Values(nodes), func(a, b string) int {
		return cmp.Or(len(shares[b])-len(shares[a]), cmp.Compare(a, b))
	}) {
		quota[node] = (total + len(nodes) - 1 - i) / len(nodes)
	}
	// What a node has too many of is dealt out once it has let go.
	for _, node := range slices.Sorted(slices.Values(nodes)) {
		kept := shares[node][:min(quota[node], len(shares[node]))]
		taken := min(quota[node]-len(kept), len(free))
		shares[node] = append(kept, free[:taken]...)
		free = free[taken:]
	}
	return shares
}
