package textfile_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/opstate/opstate/internal/textfile"
)

const clean = "name: é😀\nmtu: 1\n"

func utf16(t *testing.T, order unicode.Endianness, mark unicode.BOMPolicy) string {
	t.Helper()
	text, err := unicode.UTF16(order, mark).NewEncoder().String(strings.ReplaceAll(clean, "\n", "\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func TestEveryWayOfSavingReadsTheSame(t *testing.T) {
	for name, raw := range map[string]string{
		"clean":          clean,
		"mark":           "\ufeff" + clean,
		"CRLF":           strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":             strings.ReplaceAll(clean, "\n", "\r"),
		"UTF-16LE":       utf16(t, unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":       utf16(t, unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE, bare": utf16(t, unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE, bare": utf16(t, unicode.BigEndian, unicode.IgnoreBOM),
	} {
		if got, err := textfile.Decode([]byte(raw)); string(got) != clean || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestWhatIsNotTextNamesFileAndLine(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f.yaml")
	for raw, want := range map[string]string{
		"a\nb\xe9":                   "line 2: byte 0xE9 is not UTF-8",
		"ab\n\n\x00":                 "line 3: a NUL byte",
		"\xff\xfea\x00\n\x00b":       "line 2: the UTF-16 text ends within a character",
		"\xff\xfea\x00\x00\xd8":      "line 1: half of a UTF-16 surrogate pair",
		"\xff\xfea\x00\x00\xd8b\x00": "line 1: half of a UTF-16 surrogate pair",
	} {
		if err := os.WriteFile(path, []byte(raw), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := textfile.Read(path); err == nil || !strings.Contains(err.Error(), path+": "+want) {
			t.Errorf("%q: got %v, want %s", raw, err, want)
		}
	}
}

func TestLenientReadsLatin1BesideUTF8(t *testing.T) {
	if got, err := textfile.DecodeLenient([]byte("caf\xe9 é")); string(got) != "café é" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}
