package edittext

import (
	"strconv"
	"strings"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A storedPath is a path in the spelling that it was stored in, read against a schema that may have changed since.
type storedPath struct {
	path tree.Path
	// isRespelt says that something is not in canonical form, which is a misfit without mayRespell.
	isRespelt, mayRespell bool
	// replaces is the path as text, if it has one: whatever was stored there before an edit is gone after it.
	replaces string
	// misfit says why the schema has no place for it.
	misfit *fault.Error
	// entryOf is the list, if the misfit is one whole entry of it.
	entryOf string
	// spoils is a node that the schema does have, and that is out of date without the edit.
	spoils    tree.Path
	isRekeyed bool
}

func readPath(root *schema.Node, text string, mayRespell bool) (r storedPath) {
	r.mayRespell = mayRespell
	for parent, module := root, ""; text != ""; parent = r.path.Last().Schema {
		end := 1 + strings.IndexAny(text[1:]+"/", "/=(")
		name := text[1:end]
		if prefix, rest, ok := strings.Cut(name, ":"); ok {
			module = prefix
			name = rest
		}
		step := tree.Step{Schema: parent.Child(module + ":" + name)}
		keyNames := ""
		if text = text[end:]; strings.HasPrefix(text, "(") {
			end = 1 + strings.IndexByte(text, ')')
			keyNames = text[:end]
			text = text[end:]
		}
		if strings.HasPrefix(text, "=") {
			if step.Key, text, step.Keyed = cutQuoted(text[1:]); !step.Keyed {
				r.misfit = ErrDamaged()
				return r
			}
		}
		isLast := text == ""
		if s := step.Schema; s == nil || !s.Config || (!isLast && s.HoldsValue()) {
			r.misfit = errOrphan(r.path.String(), module+":"+name)
			if isLast && step.Keyed {
				r.entryOf = r.misfit.Path
			} else if isLast {
				r.replaces = r.misfit.Path
			}
			return r
		}
		r.path = append(r.path, step)
		if r.checkKey(keyNames, isLast); r.misfit != nil {
			return r
		}
	}
	return r
}

// checkKey sees whether the last step's key still means what it did. Its names are in parentheses, if they are known.
func (r *storedPath) checkKey(names string, isLast bool) {
	step := r.path.Last()
	keys := step.Schema.Keys
	if (names != "" && names != string(appendKeyNames(nil, step.Schema))) || (step.Keyed && step.Key.Len() != len(keys)) {
		r.rekeyed(r.path, isLast && step.Keyed)
		return
	}
	for i := 0; step.Keyed && i < len(keys); i++ {
		text := step.Key.Text(i)
		if text == tree.AnyKey {
			continue
		}
		switch v, err := keys[i].ParseKey(text); {
		case err != nil:
			r.misfit = fault.New(fault.Invalid, "%s", fault.From(err).Problem)
		case v.String() == text:
		case v.Kind.CanBeRespelt() && r.mayRespell:
			r.isRespelt = true
		default:
			r.misfit = fault.New(fault.Invalid, "its key would now be read as %q", v)
		}
	}
	if r.misfit != nil {
		r.misfit = r.misfit.At(r.path.String())
		if isLast {
			r.replaces = r.misfit.Path
			r.entryOf = r.path.Parent().Child(step.Schema).String()
		}
	}
}

// rekeyed notes that the list at the end of p had other keys. Its edits cannot find their entries, so all of it is out of date.
func (r *storedPath) rekeyed(p tree.Path, isWholeEntry bool) {
	r.spoils = p.Parent().Child(p.Last().Schema)
	r.isRekeyed = true
	r.misfit = fault.New(fault.UnknownPath, "its entries were stored under other keys than the model has now").At(r.spoils.String())
	if isWholeEntry {
		r.entryOf = r.misfit.Path
	}
}

// errOrphan gives the stored member's module, since another module may have a node of the same name.
func errOrphan(parent, member string) *fault.Error {
	name := member[strings.Index(member, ":")+1:]
	return fault.New(fault.UnknownPath, "the model has no configuration %q", member).At(strings.TrimSuffix(parent, "/") + "/" + name)
}

func cutQuoted(text string) (key tree.Key, rest string, ok bool) {
	quoted, err := strconv.QuotedPrefix(text)
	if err != nil {
		return "", text, false
	}
	unquoted, _ := strconv.Unquote(quoted) // QuotedPrefix has checked it
	return tree.Key(unquoted), text[len(quoted):], true
}
