//go:build linux

package main

import (
	"errors"
	"fmt"
	"html"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
)

// row is a measurement, and the baseline that it is judged against.
type row struct {
	measure  string
	unit     func(float64) string
	value    float64
	against  string
	baseline float64
	limit    float64 // of value / baseline; 0 for a plain figure, which is not judged
	note     string
}

func (r row) ratio() float64 { return r.value / r.baseline }

func (r row) passes() bool { return r.ratio() <= r.limit }

func (r row) cells() []string {
	var limit, verdict string
	if r.limit > 0 {
		limit = ratio(r.limit)
		verdict = "pass"
		if !r.passes() {
			verdict = "**miss**"
		}
	}
	return []string{r.measure, r.unit(r.value), r.against + ": " + r.unit(r.baseline), ratio(r.ratio()), limit, verdict, r.note}
}

func seconds(s float64) string {
	switch {
	case s >= 1:
		return fmt.Sprintf("%.3g s", s)
	case s >= 1e-3:
		return fmt.Sprintf("%.3g ms", s*1e3)
	default:
		return fmt.Sprintf("%.3g µs", s*1e6)
	}
}

func mebibytes(bytes float64) string { return count(int(math.Round(bytes/(1<<20)))) + " MiB" }

func ratio(r float64) string {
	if r <= 0.5 {
		return fmt.Sprintf("1/%.3g", 1/r)
	}
	return fmt.Sprintf("%.3g ×", r)
}

// count writes n with commas between its thousands.
func count(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", count(n/1000), n%1000)
}

// table returns the rows in Markdown, with the machine that they were measured on.
func table(rows []row) string {
	var b strings.Builder
	b.WriteString("| measure | opstate | against | ratio | at most | | notes |\n|---|--:|---|--:|--:|---|---|\n")
	for _, r := range rows {
		fmt.Fprintf(&b, "| %s |\n", strings.Join(r.cells(), " | "))
	}
	fmt.Fprintf(&b, "\nMeasured on %d cores of %s, %s/%s, %s.\n", runtime.NumCPU(), processor(), runtime.GOOS, runtime.GOARCH, runtime.Version())
	return b.String()
}

func processor() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	for line := range strings.Lines(string(info)) {
		if field, name, _ := strings.Cut(line, ":"); strings.TrimSpace(field) == "model name" {
			return strings.TrimSpace(name)
		}
	}
	return "an unnamed processor"
}

// chart draws each row that has a limit as the share that it uses of what its limit allows.
func chart(rows []row) string {
	const (
		width, line, top = 900, 26, 44
		left, limitWidth = 390, 220 // where the bars start, and how long one at its limit is
		longest          = 1.6
	)
	rows = slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return r.limit == 0 })
	var b strings.Builder
	height := top + line*len(rows) + 12
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="13" fill="#1f2328">`+"\n", width, height)
	b.WriteString(`<rect width="100%" height="100%" fill="#fff"/>` + "\n")
	b.WriteString(`<text x="12" y="24" font-weight="bold">Each ratio as a share of its limit; shorter is better</text>` + "\n")
	fmt.Fprintf(&b, `<text x="%d" y="%d" text-anchor="middle">limit</text>`+"\n", left+limitWidth, top-10)
	for i, r := range rows {
		y := top + line*i
		colour := "#2f7ebc"
		if !r.passes() {
			colour = "#d1603d"
		}
		label := r.measure
		if r.against == releasedBaseline { // another row has the same measure
			label += " (against the release)"
		}
		fmt.Fprintf(&b, `<text x="%d" y="%d" text-anchor="end">%s</text>`, left-10, y+14, html.EscapeString(label))
		fmt.Fprintf(&b, `<rect x="%d" y="%d" width="%.1f" height="18" fill="%s"/>`, left, y, min(r.ratio()/r.limit, longest)*limitWidth, colour)
		fmt.Fprintf(&b, `<text x="%d" y="%d" text-anchor="end">%s (limit %s)</text>`+"\n", width-12, y+14, ratio(r.ratio()), ratio(r.limit))
	}
	fmt.Fprintf(&b, `<path d="M%d %dV%d" stroke="#1f2328" stroke-dasharray="4 3"/>`+"\n</svg>\n", left+limitWidth, top-4, height-12)
	return b.String()
}

// The marks in performance.md between which the table stands.
const (
	tableBegins = "<!-- make bench: begin -->\n"
	tableEnds   = "<!-- make bench: end -->"
)

// publish writes the table and the chart into the documentation.
func publish(docs string, rows []row) error {
	path := filepath.Join(docs, "performance.md")
	page, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	before, rest, _ := strings.Cut(string(page), tableBegins)
	_, after, found := strings.Cut(rest, tableEnds)
	if !found {
		return fmt.Errorf("%s lacks the marks %q and %q", path, tableBegins, tableEnds)
	}
	return errors.Join(
		os.WriteFile(path, []byte(before+tableBegins+table(rows)+tableEnds+after), 0o644),
		os.WriteFile(filepath.Join(docs, "performance.svg"), []byte(chart(rows)), 0o644))
}
