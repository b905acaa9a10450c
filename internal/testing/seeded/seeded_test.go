package seeded

import (
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

var sources = map[string]func(*testing.T) []uint64{
	"Rand": func(t *testing.T) []uint64 { return []uint64{Rand(t).Uint64()} },
	"Check": func(t *testing.T) (drawn []uint64) {
		Check(t, func(t *rapid.T) { drawn = append(drawn, rapid.Uint64().Draw(t, "n")) })
		return drawn
	},
}

func TestDrawsFollowTheNameAndTheVariable(t *testing.T) {
	for name, draw := range sources {
		t.Run(name, func(t *testing.T) {
			first := draw(t)
			if !slices.Equal(draw(t), first) {
				t.Error("one test draws differently a second time")
			}
			t.Run("another", func(t *testing.T) {
				if slices.Equal(draw(t), first) {
					t.Error("two tests draw the same")
				}
			})
			t.Setenv(seedVariable, t.Name())
			if slices.Equal(draw(t), first) {
				t.Errorf("%s changes nothing", seedVariable)
			}
		})
	}
}

func TestRapidsOwnFlagWins(t *testing.T) {
	setRapidSeed(t, "7")
	defer setRapidSeed(t, "0")
	first := sources["Check"](t)
	t.Run("another", func(t *testing.T) {
		if !slices.Equal(sources["Check"](t), first) {
			t.Error("two tests draw differently under one -rapid.seed")
		}
	})
}

// Tests of one name in two packages differ only by this.
func TestTheBinaryNamesItsPackage(t *testing.T) {
	if build, _ := debug.ReadBuildInfo(); !strings.Contains(build.Path, "testing/seeded") {
		t.Errorf("its path is %q", build.Path)
	}
}
