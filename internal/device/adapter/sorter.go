package adapter

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/translate"
)

// A sorter files notifications in holdings, which it edits in place until they are shared.
type sorter struct {
	holdings
	root      *schema.Node
	strays    *strays
	spellings *spellings
	e         tree.Editor
	// sawConfig has the top-level nodes under which a config leaf that is not a key has come.
	sawConfig map[*schema.Node]bool
	// unstreamed is what the notifications have yet to tell of.
	unstreamed unstreamed
	// strayed, if set, is told the path of each thing that is skipped.
	strayed func(path string)
	// beforeChange, if set, is called before state is changed: with the
	// readings that are to go in the node at p, or with none for a change of any extent.
	beforeChange func(p tree.Path, n *tree.Node, readings []reading)
}

// A reading is the value of one leaf.
type reading struct {
	leaf  *schema.Node
	value schema.Value
}

func (d *Device) newSorter() sorter {
	return sorter{root: d.root, strays: &d.strays, spellings: &d.spellings, e: tree.NewEditor()}
}

// share returns the holdings, which then no longer change.
func (s *sorter) share() holdings {
	s.e = tree.NewEditor()
	return s.holdings
}

// stamp returns the device's time, or where it gave none, ours.
func stamp(device int64, now time.Time) int64 { return cmp.Or(max(device, 0), now.UnixNano()) }

func (s *sorter) notification(n *gnmi.Notification, now time.Time) {
	// Without a prefix, atomic says that the updates came together, and not that the device has nothing else.
	if n.GetAtomic() && len(n.GetPrefix().GetElem()) > 0 {
		s.atomic(n, now)
		return
	}
	for _, path := range n.GetDelete() {
		if hasOnlyElement(n.GetPrefix()) || hasOnlyElement(path) {
			s.strays.note(fault.New(fault.UnknownPath, "a delete uses the deprecated field element"))
			continue
		}
		s.endBatch()
		for _, pattern := range s.patterns(translate.JoinPath(n.GetPrefix(), path)) {
			// A key is no sign that configuration is streamed, but an entry that came as no more than that also goes so.
			if s.streamsConfig(pattern) || hasOnlyKeys(s.config.Select(pattern)) {
				s.removeConfig(s.e, pattern)
				s.unstreamed.strike(s.e, pattern)
				s.spellings.forget(pattern)
			}
			s.removeState(s.e, pattern)
		}
	}
	s.updates(n, now)
}

// streamsConfig reports whether configuration has come unasked at a pattern, or for the root, anywhere.
// Many devices stream only state. Their deletes then say nothing of what is configured.
func (s *sorter) streamsConfig(pattern tree.Path) bool {
	if len(pattern) == 0 {
		return len(s.sawConfig) > 0
	}
	return s.sawConfig[pattern[0].Schema]
}

func hasOnlyKeys(config *tree.Node) bool {
	return config != nil && config.Walk(nil, func(p tree.Path, _ tree.Leaf) bool { return p.Last().Schema.IsKey() })
}

// hasOnlyElement reports whether p is in gNMI's old form, and so would be taken for the root.
func hasOnlyElement(p *gnmi.Path) bool {
	return len(p.GetElem()) == 0 && len(p.GetElement()) > 0 //nolint:staticcheck // read only to skip it
}

func (s *sorter) patterns(full *gnmi.Path) []tree.Path {
	patterns, err := gnmiwire.Patterns(s.root, full)
	if err != nil {
		s.strays.note(fault.From(err))
	}
	return patterns
}

// atomic files a notification that holds all there is under its prefix.
func (s *sorter) atomic(n *gnmi.Notification, now time.Time) {
	whole := sorter{root: s.root, strays: s.strays, spellings: s.spellings, e: tree.NewEditor()}
	whole.updates(n, now)
	a := answer{holdings: whole.holdings}
	a.coverAll(s.patterns(n.GetPrefix()))
	for top := range whole.sawConfig {
		s.noteConfig(nil, top)
	}
	if !slices.ContainsFunc(a.inConfig, s.streamsConfig) {
		a.inConfig = nil
	}
	s.endBatch()
	s.take(s.share(), a)
	s.endBatch()
}

func (s *sorter) endBatch() {
	if s.beforeChange != nil {
		s.beforeChange(nil, nil, nil)
	}
}

func (s *sorter) updates(n *gnmi.Notification, now time.Time) {
	at := stamp(n.GetTimestamp(), now)
	for _, u := range n.GetUpdate() {
		full := translate.JoinPath(n.GetPrefix(), u.GetPath())
		ed, err := s.read(full, u.GetVal(), at)
		switch p := ed.Path; {
		case err != nil:
			s.skip(fault.From(err).At(translate.PathString(full)))
		case p.AtValue():
			s.put(p.Parent(), []reading{{p.Last().Schema, ed.Value}}, at)
		default:
			s.subtree(p, ed.Node, at)
		}
	}
}

// read returns an update in canonical form, and notes how the device has spelt the keys in it.
func (s *sorter) read(full *gnmi.Path, val *gnmi.TypedValue, at int64) (tree.Edit, error) {
	p, err := gnmiwire.Exact(s.root, full)
	if err != nil {
		return tree.Edit{}, err
	}
	s.spellings.notePath(p, full.GetElem())
	// A key that was spelt otherwise before may be canonical now.
	hasSpellings := s.spellings.snapshot() != nil
	ed, err := s.decode(p, val, jsonwire.Options{State: true, Skip: s.skip, Time: at, Respelt: func() { hasSpellings = true }})
	if hasSpellings && err == nil {
		ed = tree.Respeller{Entry: s.spellings.note}.Edit(ed)
	}
	return ed, err
}

// decode also reads a value that is wrapped in its own name, as some devices send it.
func (s *sorter) decode(p tree.Path, val *gnmi.TypedValue, o jsonwire.Options) (tree.Edit, error) {
	if text, ok := val.GetValue().(*gnmi.TypedValue_AsciiVal); ok {
		val = &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: text.AsciiVal}}
	}
	if len(p) > 0 {
		o.Wrapped = isWrapped(p.Last().Schema, val.GetJsonIetfVal()) || isWrapped(p.Last().Schema, val.GetJsonVal())
	}
	return gnmiwire.Decode(s.root, p, val, o)
}

// isWrapped reports whether data is an object that begins with the name of s, which no child of s has.
func isWrapped(s *schema.Node, data []byte) bool {
	const space = " \t\r\n"
	data, isObject := bytes.CutPrefix(bytes.TrimLeft(data, space), []byte("{"))
	data, hasMember := bytes.CutPrefix(bytes.TrimLeft(data, space), []byte(`"`))
	if !isObject || !hasMember || s.Kind == schema.Anydata {
		return false
	}
	name, _, _ := bytes.Cut(data, []byte(`"`))
	return s.Parent.Child(string(name)) == s && s.Child(string(name)) == nil
}

// subtree files n, which is at p, leaf by leaf.
func (s *sorter) subtree(p tree.Path, n *tree.Node, at int64) {
	switch {
	case n == nil:
		return
	case n.IsList() && len(n.Schema().Keys) == 0:
		s.state = s.e.Graft(s.state, p, n) // its entries can only be told apart by their place
		return
	case n.IsList():
		for key, entry := range n.Entries() {
			s.subtree(p.Entry(key), entry, at)
		}
		return
	}
	var readings []reading
	for leaf, v := range n.Leaves() {
		readings = append(readings, reading{leaf, v.Value})
	}
	s.put(p, readings, at)
	if n.IsEntryOrPresence() && isShell(n) {
		root := &s.state
		if n.Schema().Config {
			root = &s.config
		}
		*root = s.write(*root, p, n.Schema(), nil, at)
	}
	for child := range n.Children() {
		s.subtree(p.Child(child.Schema()), child, at)
	}
}

// put files readings of leaves of the node at p.
func (s *sorter) put(p tree.Path, readings []reading, at int64) {
	for len(readings) > 0 {
		first := readings[0].leaf
		n := 1
		for n < len(readings) && roleOf(readings[n].leaf) == roleOf(first) {
			n++
		}
		run := readings[:n]
		readings = readings[n:]
		switch roleOf(first) {
		case asState:
			s.putState(p, run, at)
		case asConfig:
			s.noteConfig(p, run[n-1].leaf)
			s.config = s.write(s.config, p, first.Parent, run, at)
			s.noteStreamed(p, run)
		case asMirror:
			mirrored := make([]reading, n)
			for i, r := range run {
				mirrored[i] = reading{r.leaf.MirrorOf, r.value}
			}
			config := first.MirrorOf.Parent
			s.mirrors = s.write(s.mirrors, p.Parent().Child(config), config, mirrored, at)
		case asNothing:
		}
	}
}

func (s *sorter) noteStreamed(p tree.Path, readings []reading) {
	if s.unstreamed.isEmpty() {
		return
	}
	for _, r := range readings {
		// A key tells of its entry, and not of what else is in that.
		if !r.leaf.IsKey() || isShell(s.config.At(p)) {
			s.unstreamed.strike(s.e, p.Child(r.leaf))
		}
	}
}

func (s *sorter) noteConfig(p tree.Path, leaf *schema.Node) {
	top := leaf
	if len(p) > 0 {
		top = p[0].Schema
	}
	if leaf.IsKey() || s.sawConfig[top] {
		return
	}
	if s.sawConfig == nil {
		s.sawConfig = map[*schema.Node]bool{}
	}
	s.sawConfig[top] = true
}

func (s *sorter) skip(f *fault.Error) {
	s.strays.note(f)
	if s.strayed != nil {
		s.strayed(f.Path)
	}
	if f.Code != fault.UnknownPath {
		s.dropOutdated(f.Path)
	}
}

// dropOutdated forgets a config leaf or a mirror whose new value does not fit
// the model. The old one would go on passing for applied (G1).
func (s *sorter) dropOutdated(text string) {
	path, err := translate.ParsePath(text)
	if err != nil {
		return
	}
	p, err := gnmiwire.Exact(s.root, path)
	if err != nil || !p.AtValue() {
		return
	}
	leaf := p.Last().Schema
	if configured := cmp.Or(leaf.MirrorOf, leaf); configured.Config && !configured.Identifies {
		s.removeConfig(s.e, p)
		s.removeState(s.e, p)
	}
}

type role uint8

const (
	asState role = iota
	asConfig
	asMirror
	asNothing // a key that an entry has whether or not it is configured
)

func roleOf(leaf *schema.Node) role {
	switch {
	case leaf.MirrorOf != nil:
		return asMirror
	case !leaf.Config:
		return asState
	case leaf.IsKey() && leaf.Parent.FirstKeySource() != nil:
		return asNothing
	default:
		return asConfig
	}
}

func (s *sorter) putState(p tree.Path, readings []reading, at int64) {
	if s.beforeChange != nil {
		s.beforeChange(p, s.state.At(p), readings)
	}
	s.state = s.write(s.state, p, readings[0].leaf.Parent, readings, at)
}

// write returns root with the readings in the node at p, whose schema is parent.
func (s *sorter) write(root *tree.Node, p tree.Path, parent *schema.Node, readings []reading, at int64) *tree.Node {
	return s.e.Update(root, p, func(n *tree.Node) *tree.Node {
		if n == nil {
			n = s.e.NewSized(parent, len(readings), 0)
		}
		for _, r := range readings {
			n = s.e.SetValue(n, r.leaf, r.value, at)
		}
		return n
	})
}
