package simulation

import (
	"cmp"
	"context"
	"flag"
	"maps"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var (
	seedFlag   = flag.Uint64("seed", 1, "the first seed")
	countFlag  = flag.Uint64("histories", 0, "how many seeds to run; by default a fixed set, or the one that -seed names")
	replayFlag = flag.String("replay", "", "a file with a history, to run in place of any seed")
	traceFlag  = flag.Bool("trace-history", false, "print all that happens in a history that is replayed or fails")
	ignoreFlag = flag.String("ignore", "", "kinds of violation to pass over, with commas between them")
)

// fixedSeeds is how many seeds a plain `go test` runs.
const fixedSeeds = 2500

func TestSimulation(t *testing.T) {
	if *replayFlag != "" {
		replay(t, *replayFlag)
		return
	}
	count := *countFlag
	if count == 0 && *seedFlag != 1 {
		count = 1
	}
	began := time.Now()
	sum := runSeeds(t, *seedFlag, cmp.Or(count, fixedSeeds))
	t.Logf("%d histories from seed %d in %v", cmp.Or(count, fixedSeeds), *seedFlag, time.Since(began).Round(time.Second))
	for _, kind := range slices.Sorted(maps.Keys(sum.failures)) {
		reportFailure(t, sum.failures[kind])
	}
	if count == 0 {
		checkReach(t, sum.counts)
	}
}

// A tally is what came of many histories.
type tally struct {
	counts   map[string]int
	failures map[string][]uint64 // the seeds, by the kind of violation
}

// runSeeds runs histories on all processors.
func runSeeds(t *testing.T, first, count uint64) tally {
	// A history leaves little but garbage, so a small heap would be collected all the time.
	defer debug.SetGCPercent(debug.SetGCPercent(1000))
	sum := tally{map[string]int{}, map[string][]uint64{}}
	var mu sync.Mutex // guards sum
	var taken atomic.Uint64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for n := taken.Add(1); n <= count; n = taken.Add(1) {
				seed := first + n - 1
				result := playSeed(t, seed)
				mu.Lock()
				for what, times := range result.counts {
					sum.counts[what] += times
				}
				if v := result.violation; v != nil {
					sum.failures[v.kind] = append(sum.failures[v.kind], seed)
				}
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	return sum
}

// playSeed labels its goroutines, so that with GODEBUG=tracebacklabels=1 a panic in the gateway names the seed.
func playSeed(t *testing.T, seed uint64) (result outcome) {
	pprof.Do(context.Background(), pprof.Labels("seed", strconv.FormatUint(seed, 10)), func(context.Context) {
		result = play(t, generate(seed), false)
	})
	return result
}

// reportFailure prints the lowest of the seeds that fail in one way, and its history, shortened.
func reportFailure(t *testing.T, seeds []uint64) {
	slices.Sort(seeds)
	h := generate(seeds[0])
	first := play(t, h, false).violation
	if first == nil {
		t.Errorf("seed %d fails only sometimes: something in the gateway depends on Go's scheduler", seeds[0])
		return
	}
	h = shrink(h, func(shorter history) bool {
		v := play(t, shorter, false).violation
		return v != nil && v.kind == first.kind
	})
	result := play(t, h, *traceFlag)
	t.Errorf("seed %d: %v\n%d seeds fail like this: %v\nTo replay it, pass -replay a file with:\n\n%v\n%s",
		seeds[0], cmp.Or(result.violation, first), len(seeds), seeds[:min(len(seeds), 8)], h, strings.Join(result.lines, "\n"))
}

func replay(t *testing.T, file string) {
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	h, err := parseHistory(string(text))
	if err != nil {
		t.Fatalf("%s: %v", file, err)
	}
	result := play(t, h, *traceFlag)
	if *traceFlag {
		t.Log("\n" + strings.Join(result.lines, "\n"))
	}
	if result.violation != nil {
		t.Errorf("%s: %v", file, result.violation)
	}
}

// TestHistories replays the histories that have found faults.
func TestHistories(t *testing.T) {
	for _, file := range must(os.ReadDir("testdata/histories")) {
		t.Run(file.Name(), func(t *testing.T) { replay(t, "testdata/histories/"+file.Name()) })
	}
}

// mustHappen are things that the fixed seeds have to bring about. A gateway
// that refused everything would break no guarantee.
var mustHappen = []string{
	"change set ok", "change set apply-warning", "change set rpc-error", "change commit ok", "change commit rpc-error",
	"change copy ok", "change revert ok", "change transaction ok", "change transaction rpc-error",
	"change cancel-commit ok", "change confirm-timeout ok", "change adopt ok", "change restart ok", "change boot ok",
	"confirm ok", "lock ok", "set accepted", "set locked", "set duplicate", "set unavailable", "set invalid",
	"fault crash", "fault restart", "fault failed read", "fault slow read", "fault lost reply", "fault held Set",
	"fault refused Set", "fault reboot", "fault pull-card", "fault foreign", "fault fail-store",
	"pruned", "verdict lost", "verdicts compared",
}

func checkReach(t *testing.T, counts map[string]int) {
	for _, what := range mustHappen {
		if counts[what] == 0 {
			t.Errorf("no history has a %q", what)
		}
	}
	for _, what := range slices.Sorted(maps.Keys(counts)) {
		t.Logf("%7d %s", counts[what], what)
	}
}

func TestOneSeedGivesOneHistory(t *testing.T) {
	for seed := range cmp.Or(*countFlag, 60) {
		h := generate(seed)
		parsed, err := parseHistory(h.String())
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		first := play(t, h, true).lines
		second := play(t, parsed, true).lines
		for i, line := range first {
			if i >= len(second) || second[i] != line {
				t.Errorf("seed %d: two runs part after\n%s\nThe second goes on with\n%s", seed,
					strings.Join(first[max(0, i-5):i+1], "\n"), strings.Join(second[min(i, len(second)):min(i+1, len(second))], ""))
				break
			}
		}
	}
}

func TestShrinkKeepsOnlyWhatFails(t *testing.T) {
	h := must(parseHistory(`
		target a hashes json : system.ntp=f1
		set a id=1 async prune : system.hostname=w2 acl{acl.r1,acl.r2.action=w3}
		reboot a then=5ms`))
	fails := func(h history) bool {
		return strings.Contains(h.String(), "prune") && strings.Contains(h.String(), "w3")
	}
	if got, want := shrink(h, fails).String(), "set a id=1 prune : acl{acl.r2.action=w3}\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
