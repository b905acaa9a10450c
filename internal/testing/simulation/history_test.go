package simulation

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A history is all that happens in one run. Its text has one step a line.
type history []step

// A step is "VERB TARGET OPTION… : EDIT… | EDIT…".
type step struct {
	verb    string
	target  string
	options []string // each a word, or word=value
	groups  [][]edit // running and ephemeral; in a transaction, targets a and b
}

const writeOptions = "id session async continue stop prune confirm follows persist"

// verbs gives the options of each verb. Every step also takes then=PAUSE.
var verbs = map[string]string{
	"target": "sim stream unwatched lag late config-gets no-mirrors omits-defaults hashes json drift no-card",

	"set":         writeOptions,
	"transact":    "id session async prune",
	"commit":      writeOptions,
	"copy":        writeOptions + " from to",
	"revert":      writeOptions + " of",
	"retry":       "of altered",
	"stage":       "session",
	"discard":     "session",
	"confirm":     "session",
	"cancel":      "session",
	"lock":        "session store",
	"unlock":      "session store",
	"end-session": "session",

	"crash":       "at after power boot failover again",
	"restart":     "boot failover",
	"fail-store":  "skip count",
	"fail-reads":  "skip count refused",
	"slow-reads":  "skip count by",
	"lose-reply":  "skip taken silent",
	"refuse":      "path",
	"hold":        "path",
	"cut-link":    "",
	"reboot":      "",
	"pull-card":   "",
	"insert-card": "",
	"foreign":     "",
	"heal":        "",
	"quiet":       "",
}

func (s step) has(option string) bool { return slices.Contains(s.options, option) }

// without returns s less an option.
func (s step) without(option string) step {
	s.options = slices.DeleteFunc(slices.Clone(s.options), func(word string) bool {
		name, _, _ := strings.Cut(word, "=")
		return name == option
	})
	return s
}

// sameRequest reports whether two steps ask for the same.
func (s step) sameRequest(other step) bool { return s.String() == other.String() }

func (s step) text(option string) string {
	for _, word := range s.options {
		if name, value, _ := strings.Cut(word, "="); name == option {
			return value
		}
	}
	return ""
}

// number and duration return 0 for an option that is absent.
func (s step) number(option string) int {
	n, _ := strconv.Atoi(cmp.Or(s.text(option), "0"))
	return n
}

func (s step) duration(option string) time.Duration {
	d, _ := time.ParseDuration(cmp.Or(s.text(option), "0"))
	return d
}

func (s step) edits(group int) []edit {
	if group < len(s.groups) {
		return s.groups[group]
	}
	return nil
}

func (s step) String() string {
	words := append([]string{s.verb, s.target}, s.options...)
	separator := ":"
	for _, group := range s.groups {
		words = append(words, separator)
		separator = "|"
		for _, e := range group {
			words = append(words, e.String())
		}
	}
	return strings.Join(words, " ")
}

func (h history) String() string {
	var b strings.Builder
	for _, s := range h {
		fmt.Fprintln(&b, s)
	}
	return b.String()
}

// parseHistory skips empty lines, and those that begin with #.
func parseHistory(text string) (history, error) {
	var h history
	for i, line := range strings.Split(text, "\n") {
		words := strings.Fields(line)
		if len(words) == 0 || strings.HasPrefix(words[0], "#") {
			continue
		}
		s, err := parseStep(words)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		h = append(h, s)
	}
	return h, nil
}

func parseStep(words []string) (step, error) {
	allowed, known := verbs[words[0]]
	if !known || len(words) < 2 || (words[1] != "a" && words[1] != "b") {
		return step{}, fmt.Errorf("%q does not begin with a verb and the target a or b", words)
	}
	s := step{verb: words[0], target: words[1]}
	for _, word := range words[2:] {
		name, _, _ := strings.Cut(word, "=")
		switch {
		case word == ":" || word == "|":
			s.groups = append(s.groups, nil)
		case len(s.groups) > 0:
			e, err := parseEdit(word)
			if err != nil {
				return s, err
			}
			last := len(s.groups) - 1
			s.groups[last] = append(s.groups[last], e)
		case name == "then" || slices.Contains(strings.Fields(allowed), name):
			s.options = append(s.options, word)
		default:
			return s, fmt.Errorf("%s has no option %q; it has: then %s", s.verb, name, allowed)
		}
	}
	return s, nil
}
