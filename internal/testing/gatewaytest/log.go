package gatewaytest

import (
	"strings"
	"sync"
	"testing"
)

// A Log holds what a gateway has logged. A test that fails prints its end.
type Log struct {
	t    testing.TB
	mu   sync.Mutex
	text strings.Builder
}

func newLog(t testing.TB) *Log {
	l := &Log{t: t}
	t.Cleanup(func() {
		if text := l.String(); t.Failed() {
			t.Logf("the gateway's log ends:\n%s", text[max(0, len(text)-8<<10):])
		}
	})
	return l
}

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Await returns the first line that holds text once there is one, or ends the test.
func (l *Log) Await(text string) string {
	l.t.Helper()
	var line string
	if !eventually(func() bool { line = lineWith(l.String(), text); return line != "" }) {
		l.t.Fatalf("the gateway never logged %q", text)
	}
	return line
}

func lineWith(log, text string) string {
	for line := range strings.Lines(log) {
		if strings.Contains(line, text) && strings.HasSuffix(line, "\n") {
			return line
		}
	}
	return ""
}
