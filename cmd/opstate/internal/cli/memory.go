package cli

import (
	"os"
	"runtime/debug"
)

// loadingGCPercent is how far the heap may outgrow what is in use while models are loaded.
const loadingGCPercent = 30

// SpareMemory has garbage collected sooner, until restore is called, unless the user has set GOGC.
// A vendor's schema is the most that the process will hold for a long time, and by default its peak would be twice that.
func SpareMemory() (restore func()) {
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	usual := debug.SetGCPercent(loadingGCPercent)
	return func() { debug.SetGCPercent(usual) }
}
