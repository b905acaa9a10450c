package gcpace

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

// flagsAt returns the kernel's flags for the mapping that holds an address.
func flagsAt(t *testing.T, address uintptr) string {
	smaps, err := os.ReadFile("/proc/self/smaps")
	if err != nil {
		t.Fatal(err)
	}
	inside := false
	for line := range strings.Lines(string(smaps)) {
		var from, to uintptr
		if n, _ := fmt.Sscanf(line, "%x-%x", &from, &to); n == 2 {
			inside = from <= address && address < to
		} else if inside && strings.HasPrefix(line, "VmFlags:") {
			return line
		}
	}
	return ""
}

func TestHugePagesComeAndGo(t *testing.T) {
	var h hugePages
	if h.reserve(); h.start == 0 {
		t.Skip("this system does not give huge pages on request")
	}
	for _, on := range []bool{true, false, true, false} {
		h.use(on)
		if flags := flagsAt(t, h.start+advisedSize/2); strings.Contains(flags, " hg") != on {
			t.Errorf("after use(%v) the heap has %s", on, flags)
		}
	}
}
