package spool

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAStalledReaderCostsLinesAndNoTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, out := io.Pipe()
		var w *Writer
		w = New(out, func(lines int) { fmt.Fprintln(w, "lost", lines) })
		fmt.Fprintln(w, "first")
		w.Flush(time.Second)

		line := strings.Repeat("x", 1023) + "\n"
		for range maxHeld/len(line) + 7 {
			fmt.Fprint(w, line)
		}
		go func() {
			w.Flush(time.Hour)
			out.Close()
		}()
		got, _ := io.ReadAll(r)
		if want := "first\n" + strings.Repeat(line, maxHeld/len(line)) + "lost 7\n"; string(got) != want {
			t.Errorf("got %d bytes that end in %q, want %d", len(got), got[max(0, len(got)-20):], len(want))
		}
	})
}
