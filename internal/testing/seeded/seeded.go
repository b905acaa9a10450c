// Package seeded owns the randomness of tests. Each test has a seed of its own,
// made from its package and name, so it does the same on every run and does not
// draw the same values as its neighbours. Any text in OPSTATE_TEST_SEED gives
// every test another seed.
package seeded

import (
	"crypto/sha256"
	"encoding/binary"
	"flag"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"strconv"
	"sync"
	"testing"

	"pgregory.net/rapid"
)

const seedVariable = "OPSTATE_TEST_SEED"

// Seed returns the test's seed, which is the same at every call.
func Seed(t testing.TB) uint64 {
	t.Helper()
	build, ok := debug.ReadBuildInfo()
	if !ok {
		t.Fatal("the test binary does not name its package")
	}
	variation := os.Getenv(seedVariable)
	if variation != "" {
		t.Logf("to repeat this run, set %s=%s", seedVariable, variation)
	}
	sum := sha256.Sum256([]byte(build.Path + "\n" + t.Name() + "\n" + variation))
	return binary.BigEndian.Uint64(sum[:])
}

// Rand returns a new generator that starts from the test's seed.
func Rand(t testing.TB) *rand.Rand {
	t.Helper()
	return rand.New(rand.NewPCG(Seed(t), 0))
}

// rapidFlag guards -rapid.seed. That flag is the only way to seed rapid, so the
// checks of one package take turns.
var rapidFlag sync.Mutex

// Check is rapid.Check from the test's seed. A -rapid.seed on the command
// line, as rapid suggests after a failure, takes its place.
func Check(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	rapidFlag.Lock()
	defer rapidFlag.Unlock()

	const unset = "0"
	if flag.Lookup("rapid.seed").Value.String() == unset {
		setRapidSeed(t, strconv.FormatUint(Seed(t), 10))
		defer setRapidSeed(t, unset)
	}
	rapid.Check(t, property)
}

func setRapidSeed(t *testing.T, seed string) {
	if err := flag.Set("rapid.seed", seed); err != nil {
		t.Fatal(err)
	}
}
