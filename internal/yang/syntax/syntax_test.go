package syntax_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openconfig/goyang/pkg/yang"

	"github.com/opstate/opstate/internal/testing/need"
	"github.com/opstate/opstate/internal/yang/syntax"
)

func everything(string, int) syntax.Need { return syntax.Inside }

func show(statements []syntax.Statement) string {
	var b strings.Builder
	for _, s := range statements {
		fmt.Fprintf(&b, "%d:%s %q{%s}", s.Line, s.Keyword, s.Argument, show(s.Subs))
	}
	return b.String()
}

func TestArguments(t *testing.T) {
	for text, want := range map[string]string{
		`k http://a/b;`:                     "http://a/b",
		`k;`:                                "",
		`k "a" + 'b\n' /* c */ + "\"\\\t";`: "ab\\n\"\\\t",
		`k "\d+\\";`:                        `\d+\`,
		"k // c\n 'a \n b';":                "a \n b",
		"k \"a \t\n     b\n c\";":           "a\n  b\nc",
		"\tk \"a\n\t    b\";":               "a\n b",
	} {
		got, err := syntax.Parse([]byte(text), everything)
		if err != nil || len(got) != 1 || got[0].Argument != want {
			t.Errorf("%s: got %v, %v; want %q", text, got, err, want)
		}
	}
}

func TestWhatIsNotNeededIsCheckedAndLeftOut(t *testing.T) {
	needs := map[string]syntax.Need{"whole": syntax.Inside, "bare": syntax.Argument}
	filter := func(keyword string, _ int) syntax.Need { return needs[keyword] }
	got, err := syntax.Parse([]byte("whole a {\nskipped \"}\n\" { whole b; }\nbare c { whole d; } }"), filter)
	if want := `1:whole "a"{4:bare "c"{}}`; err != nil || show(got) != want {
		t.Errorf("got %s, %v; want %s", show(got), err, want)
	}
	if _, err := syntax.Parse([]byte("skipped { a b c; }"), filter); err == nil {
		t.Error("an error in what is skipped goes unseen")
	}
}

func TestErrorsNameTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		"\na {\nb;":               "2: syntax error: the { of this a is never closed",
		"a;\n}":                   "2: syntax error: this } closes nothing",
		"a b c;":                  "1: syntax error: this a needs a ; or a {",
		"\na \"b;\n":              `2: syntax error: this " is never closed`,
		"a 'b' + c;":              "1: syntax error: a quoted string has to follow",
		"\n/* a;":                 "2: syntax error: this comment is never closed",
		"{":                       "1: syntax error: { stands where a keyword should",
		strings.Repeat("a{", 1e5): "1: syntax error: statements nest more than",
	} {
		if _, err := syntax.Parse([]byte(text), everything); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %s", text, err, want)
		}
	}
}

func TestPublishedModelsReadAsGoyangReadsThem(t *testing.T) {
	var compare func(ours []syntax.Statement, theirs []*yang.Statement)
	compare = func(ours []syntax.Statement, theirs []*yang.Statement) {
		if len(ours) != len(theirs) {
			t.Fatalf("got %d statements, want %d", len(ours), len(theirs))
		}
		for i, s := range theirs {
			if ours[i].Keyword != s.Keyword || ours[i].Argument != s.Argument {
				t.Errorf("%s: got %s %q, want %s %q", s.Location(), ours[i].Keyword, ours[i].Argument, s.Keyword, s.Argument)
			}
			compare(ours[i].Subs, s.SubStatements())
		}
	}
	files := 0
	err := filepath.WalkDir(need.Models(t), func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".yang" {
			return err
		}
		text, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		theirs, err := yang.Parse(string(text), path)
		if err != nil {
			return err
		}
		ours, err := syntax.Parse(text, everything)
		compare(ours, theirs)
		files++
		return err
	})
	if err != nil || files == 0 {
		t.Errorf("after %d files: %v", files, err)
	}
}

// What is left out does not change whether a text is YANG.
func FuzzParse(f *testing.F) {
	f.Add("module m { a \"b\\\"\n c\" + 'd' { e; /* f */ } // g\n }")
	f.Fuzz(func(t *testing.T, text string) {
		_, whole := syntax.Parse([]byte(text), everything)
		_, skimmed := syntax.Parse([]byte(text), func(string, int) syntax.Need { return syntax.Nothing })
		if fmt.Sprint(whole) != fmt.Sprint(skimmed) {
			t.Errorf("read whole it gives %v, and skimmed %v", whole, skimmed)
		}
	})
}
