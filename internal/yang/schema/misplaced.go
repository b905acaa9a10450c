package schema

import "slices"

// places has the statements that each constraint can stand in.
var places = map[string][]string{
	"must":    {"container", "list", "leaf", "leaf-list", "anydata", "anyxml", "refine", "deviate", "input", "output", "notification"},
	"when":    {"container", "list", "leaf", "leaf-list", "anydata", "anyxml", "choice", "case", "uses", "augment", "deviate", "refine"},
	"unique":  {"list", "deviate"},
	"pattern": {"type"},
	"range":   {"type"},
	"length":  {"type"},
}

// warnOfMisplaced warns of the constraints in s that have no effect where they stand.
func (c *compiler) warnOfMisplaced(s stmt) {
	hasWhen := false
	for i := range s.Subs {
		sub := stmt{&s.Subs[i], s.scope}
		switch in, isConstraint := places[sub.Keyword]; {
		case isConstraint && !slices.Contains(in, s.Keyword):
			c.drop(kindOf(sub.Keyword), sub.errorf("a %s cannot stand in a %s", sub.Keyword, s.Keyword))
		case sub.Keyword == "when" && hasWhen:
			c.drop(OnWhen, sub.errorf("a %s can have only one when", s.Keyword))
		case sub.Keyword == "when":
			hasWhen = true
		}
		c.warnOfMisplaced(sub)
	}
}
