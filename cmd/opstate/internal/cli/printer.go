package cli

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/term"
)

// A style is the parameter of an ANSI colour sequence.
type style string

const (
	plain  style = ""
	bold   style = "1"
	faint  style = "2"
	red    style = "31"
	green  style = "32"
	yellow style = "33"
	cyan   style = "36"
)

// A printer is the only way from data to the terminal. It escapes control
// characters, so that a description on a device can't steer the screen.
type printer struct {
	w                *bufio.Writer
	terminal, colour bool
}

func newPrinter(w io.Writer) *printer {
	terminal := isTerminal(w) && os.Getenv("TERM") != "dumb"
	colour := (terminal || os.Getenv("CLICOLOR_FORCE") == "1") && os.Getenv("NO_COLOR") == ""
	return &printer{w: bufio.NewWriter(w), terminal: terminal, colour: colour}
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// finish flushes the output, and returns err, or else the first failure to write.
func (p *printer) finish(err error) error {
	return cmp.Or(err, p.w.Flush())
}

func (p *printer) paint(s style, text string) string {
	if !p.colour || s == plain {
		return text
	}
	return "\x1b[" + string(s) + "m" + text + "\x1b[0m"
}

// line prints one line.
func (p *printer) line(s style, format string, args ...any) {
	fmt.Fprintln(p.w, p.paint(s, printable(fmt.Sprintf(format, args...))))
}

func (p *printer) blank() { fmt.Fprintln(p.w) }

// document prints text of several lines. escape is the format of a character
// reference in its language.
func (p *printer) document(text, escape string) {
	if text != "" {
		fmt.Fprintln(p.w, escapeControls(strings.TrimRight(text, "\n"), escape, "\n\t"))
	}
}

// json prints v, on one line if indent is empty.
func (p *printer) json(v any, indent string) error {
	var b bytes.Buffer
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false)
	enc.SetIndent("", indent)
	if err := enc.Encode(v); err != nil {
		return err
	}
	p.document(b.String(), jsonEscape)
	return nil
}

type cell struct {
	style style
	text  string
}

// widest keeps one long value from pushing a whole column off the screen.
const widest = 160

// table prints rows in aligned columns. A row's last cell may be of any length.
func (p *printer) table(indent string, rows [][]cell) {
	widths := map[int]int{}
	for _, row := range rows {
		for i := range row {
			row[i].text = printable(row[i].text)
			if width := utf8.RuneCountInString(row[i].text); i < len(row)-1 && width <= widest {
				widths[i] = max(widths[i], width)
			}
		}
	}
	for _, row := range rows {
		line := ""
		gap := indent
		for i, c := range row {
			if c.text != "" {
				line = line + gap + p.paint(c.style, c.text)
				gap = ""
			}
			gap += strings.Repeat(" ", 2+max(0, widths[i]-utf8.RuneCountInString(c.text)))
		}
		fmt.Fprintln(p.w, line)
	}
}

func heading(titles ...string) []cell {
	row := make([]cell, len(titles))
	for i, title := range titles {
		row[i] = cell{faint, title}
	}
	return row
}

const (
	jsonEscape = `\u%04x`
	xmlEscape  = `&#x%x;`
)

func printable(text string) string { return escapeControls(text, jsonEscape, "") }

func printableLines(text string) string { return escapeControls(text, jsonEscape, "\n\t") }

func escapeControls(text, escape, keep string) string {
	var b strings.Builder
	b.Grow(len(text))
	for _, r := range text {
		if (unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)) && !strings.ContainsRune(keep, r) {
			fmt.Fprintf(&b, escape, r)
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// number writes n with thousands separators.
func number[N int | uint64](n N) string {
	digits := strconv.FormatUint(uint64(n), 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// count writes "1 leaf" or "10,000 leaves".
func count(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return number(n) + " " + many
}
