package edittext

import (
	"bytes"
	"iter"
	"slices"
	"strconv"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A Reader reads stored edits against a schema that may have changed since, and gives them in canonical form.
type Reader struct {
	Root *schema.Node
	// Misfit is told of data that the schema no longer describes, which is then
	// left out. If it is nil, that is an error.
	Misfit func(*fault.Error)
}

// Sections returns the edits of each section; those before the first have the name "".
func (r Reader) Sections(data []byte) (map[string][]tree.Edit, error) {
	all := map[string][]tree.Edit{}
	for name, text := range lines(data) {
		l := readLine(r.Root, text, true)
		if l.isDamaged() {
			return nil, l.misfit
		}
		misfits := l.skipped
		if l.misfit == nil {
			all[name] = append(all[name], l.canonical())
		} else if l.Writes() || r.Misfit == nil {
			misfits = append(misfits, l.misfit)
		}
		for _, misfit := range misfits {
			if r.Misfit == nil {
				return nil, misfit
			}
			r.Misfit(misfit)
		}
	}
	return all, nil
}

// Path reads what AppendPath has written.
func (r Reader) Path(text string) (tree.Path, *fault.Error) {
	read := readPath(r.Root, text, true)
	if read.misfit != nil {
		return nil, read.misfit
	}
	return read.path.Canonical(), nil
}

// Section returns the lines of one section.
func Section(data []byte, name string) (section []byte) {
	for in, text := range lines(data) {
		if in == name {
			section = append(append(section, text...), '\n')
		}
	}
	return section
}

// lines yields the line of each edit, after the name of its section.
func lines(data []byte) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		name := ""
		for text := range bytes.Lines(data) {
			if text = bytes.TrimSuffix(text, []byte("\n")); bytes.HasPrefix(text, []byte("#")) {
				name = string(text[1:])
			} else if !yield(name, text) {
				return
			}
		}
	}
}

// ErrDamaged is the error for a line that is malformed.
func ErrDamaged() *fault.Error {
	return fault.New(fault.Internal, "a stored edit is damaged").WithFix("restore the store from a backup")
}

// A line is an edit in the spelling that it was stored in.
type line struct {
	tree.Edit
	storedPath
	// skipped is the parts of its value that do not fit. The rest does, unless there is a misfit.
	skipped []*fault.Error
	// skippedEntries says how many entries those are, of each list.
	skippedEntries map[string]int
}

func (l *line) isDamaged() bool { return l.misfit != nil && l.misfit.Code == fault.Internal }

func (l *line) canonical() tree.Edit {
	if l.isRespelt || l.Order != nil || l.Insert.Point != "" {
		return tree.Respeller{}.Edit(l.Edit)
	}
	return l.Edit
}

func readLine(root *schema.Node, text []byte, mayRespell bool) (l line) {
	fields := bytes.Split(text, []byte("\t"))
	op := slices.Index(opNames, string(fields[0]))
	if op < 0 || (len(fields) != 3 && len(fields) != 5) {
		l.misfit = ErrDamaged()
		return l
	}
	l.Op = tree.Op(op)
	l.storedPath = readPath(root, string(fields[1]), mayRespell)
	l.Path = l.path
	switch value := fields[2]; {
	case l.misfit != nil:
	case l.Op != tree.Remove && l.Op != tree.Delete && l.Path.Wild():
		l.misfit = fault.New(fault.UnknownPath, "the model now has a list on the way to it").At(l.Path.String())
	case l.Op == tree.Reorder:
		l.readOrder(string(value))
	case len(value) > 0:
		l.readValue(root, value)
	}
	if len(fields) == 5 {
		where := slices.Index(whereNames, string(fields[3]))
		point, err := strconv.Unquote(string(fields[4]))
		if where < 0 || err != nil {
			l.misfit = ErrDamaged()
		}
		l.Insert = tree.Insert{Where: tree.Where(where), Point: tree.Key(point)}
	}
	return l
}

func (l *line) readOrder(text string) {
	if len(l.Path) == 0 || l.Path.Last().Schema.Kind != schema.List {
		l.misfit = fault.New(fault.UnknownPath, "it is no longer a list").At(l.Path.String())
		return
	}
	for text != "" {
		key, rest, ok := cutQuoted(text)
		if !ok {
			l.misfit = ErrDamaged()
			return
		}
		l.Order = append(l.Order, key)
		text = rest
	}
}

func (l *line) readValue(root *schema.Node, value []byte) {
	options := jsonwire.Options{Stored: true, Skip: l.skip, SkippedEntries: l.skipEntries}
	if l.mayRespell {
		options.Respelt = func() { l.isRespelt = true }
	}
	data, err := jsonwire.Decode(root, l.Path, value, options)
	if err != nil {
		l.misfit = fault.From(err).At(l.Path.String())
		l.replaces = l.Path.String()
		l.spoils = l.Path
		return
	}
	l.Value = data.Value
	l.Node = data.Node
	if len(l.Path) == 0 || !l.Path.Last().Keyed {
		return
	}
	if string(value) == "{}" {
		// Format 1 stored so an entry that was only said to exist.
		l.Node = tree.NewEditor().Empty(l.Path.Last())
	} else if key, missing := tree.KeyOf(l.Node); missing != nil || key != l.Path.Last().Key {
		l.rekeyed(l.Path, true)
	}
}

func (l *line) skip(f *fault.Error) { l.skipped = append(l.skipped, atOwnPath(f)) }

func (l *line) skipEntries(list *fault.Error, n int) {
	if l.skippedEntries == nil {
		l.skippedEntries = map[string]int{}
	}
	l.skippedEntries[atOwnPath(list).Path] += n
}

// atOwnPath returns a misfit under its own path, where jsonwire gives an unknown member's parent.
func atOwnPath(f *fault.Error) *fault.Error {
	if f.Member != "" {
		return errOrphan(f.Path, f.Member)
	}
	return f
}
