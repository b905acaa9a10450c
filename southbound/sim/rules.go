package sim

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A rule holds or refuses all that is at or under its patterns.
type rule struct {
	patterns []tree.Path
	hold     bool
	reason   string
}

type rules []rule

// on returns the rule that governs p, or nil. A hold comes before a refusal,
// so that the two together make a refusal that comes late.
func (all rules) on(p tree.Path) *rule {
	var found *rule
	for i := range all {
		r := &all[i]
		if (found == nil || r.hold) && slices.ContainsFunc(r.patterns, func(q tree.Path) bool { return q.Covers(p) }) {
			found = r
		}
	}
	return found
}

func readRule(entry *tree.Node, model *schema.Schema) (rule, *fault.Error) {
	path := leafNamed(entry, "path")
	action := leafNamed(entry, "action")
	if !path.Exists() || !action.Exists() {
		return rule{}, fault.New(fault.Invalid, "a rule needs a path and an action").
			WithFix("write both in one Set; the action is hold or fail")
	}
	patterns, err := gnmiwire.ParsePatterns(model.Root, cmp.Or(path.Str, "/"))
	if err != nil {
		return rule{}, fault.New(fault.Invalid, "the rule's path is not one of the target's model: %v", err)
	}
	if !slices.ContainsFunc(patterns, func(p tree.Path) bool { return len(p) == 0 || p.Last().Schema.Config }) {
		return rule{}, fault.New(fault.Invalid, "the rule's path %q covers no configuration", path.Str).
			WithFix("name the node that a Set writes")
	}
	r := rule{patterns: patterns, hold: action.Str == "hold", reason: leafNamed(entry, "reason").Str}
	if r.reason == "" {
		r.reason = fmt.Sprintf("Refused by the simulator's rule %q", leafNamed(entry, "name").Str)
	}
	return r, nil
}
