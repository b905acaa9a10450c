package limits

import (
	"strings"
	"testing"

	"github.com/opstate/opstate/internal/fault"
)

func TestALimitAdmitsItselfAndNamesItsSetting(t *testing.T) {
	l := Default()
	streams := NewStreams(1)
	for _, c := range []struct {
		at, past       error
		code           fault.Code
		value, setting string
	}{
		{l.CheckRequest(256 << 20), l.CheckRequest(256<<20 + 1), fault.Exhausted, "256 MiB", "--max-request-size"},
		{l.CheckDepth(128), l.CheckDepth(129), fault.Invalid, "128", "--max-depth"},
		{l.CheckPaths(10_000), l.CheckPaths(10_001), fault.Exhausted, "10000", "--max-paths"},
		{l.CheckInterval("sample", 10e6), l.CheckInterval("sample", 10e6-1), fault.Invalid, "10ms", "--min-interval"},
		{streams.Open(), streams.Open(), fault.Exhausted, "1 streams", "--max-streams"},
	} {
		if c.at != nil || !fault.Is(c.past, c.code) || !strings.Contains(c.past.Error(), "limit of "+c.value) || !strings.Contains(c.past.Error(), c.setting) {
			t.Errorf("%s: at the limit %v; past it %v", c.setting, c.at, c.past)
		}
	}
	streams.Close()
	if err := streams.Open(); err != nil || streams.Count() != 1 {
		t.Errorf("a closed stream's place was not free: %v, %d open", err, streams.Count())
	}
}
