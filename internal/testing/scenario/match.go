package scenario

import (
	"cmp"
	"regexp"
	"strings"
)

// An expectation is what follows a command: the text after "=>", then the indented lines.
type expectation []string

func (e expectation) matches(reply string, err error) bool {
	if len(e) == 0 {
		return reply == "" && err == nil
	}
	var whole []string
	wantsError := false
	for _, line := range e {
		holds := true
		switch mark, text, _ := strings.Cut(line, " "); mark {
		case "!":
			wantsError = true
			holds = err != nil && fits(text, err.Error())
		case "~":
			holds = compile(text).MatchString(reply)
		case "!~":
			holds = !compile(text).MatchString(reply)
		default:
			whole = append(whole, line)
		}
		if !holds {
			return false
		}
	}
	if err != nil && !wantsError {
		return false
	}
	return whole == nil || fits(strings.Join(whole, "\n"), reply)
}

// compile returns what finds the pattern, in which "..." stands for any text.
func compile(pattern string) *regexp.Regexp {
	return regexp.MustCompile("(?s)" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\.\.\.`, ".*"))
}

// fits reports whether the pattern matches all of text.
func fits(pattern, text string) bool {
	return regexp.MustCompile("^" + compile(pattern).String() + "$").MatchString(text)
}

func (e expectation) String() string { return align(strings.Join(e, "\n")) }

// describe writes a result as a script would expect it.
func describe(reply string, err error) string {
	if err != nil {
		reply = strings.TrimSuffix("! "+err.Error()+"\n"+reply, "\n")
	}
	return align(reply)
}

// align indents text to stand after "want ".
func align(text string) string {
	return cmp.Or(strings.ReplaceAll(text, "\n", "\n     "), "(an empty reply)")
}
