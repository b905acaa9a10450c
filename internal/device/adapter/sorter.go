package adapter

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device/dialect"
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
	reads     configMeaning
	// dropsConfig says to leave out config leaves, and to take no delete for one of theirs.
	dropsConfig bool
	// inEffect has the config leaves under configAsEffect, and hints those that have differed under configAsHint.
	inEffect, hints *tree.Node
	// spelt, if set, has the first spelling of each entry of an answer with configuration, and twins those that have had a second.
	spelt map[string]tree.Key
	twins map[string]twin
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

// configMeaning is what a config leaf stands for in a notification.
type configMeaning uint8

const (
	configAsConfig configMeaning = iota
	// The others are for a device on which a Get of the type STATE says what is in effect.
	configAsEffect // in the answer to that
	configAsHint   // in its stream, which may give either value, so that only a read can tell
)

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

// result returns the holdings of an answer.
func (s *sorter) result() holdings {
	h := s.holdings
	h.mirrors = tree.Overlay.Of(h.mirrors, s.inEffect)
	return h
}

func (s *sorter) hasHint(pattern tree.Path) bool { return len(matches(s.hints, pattern)) > 0 }

// stamp returns the device's time, or where it gave none, ours.
func stamp(device int64, now time.Time) int64 { return cmp.Or(max(device, 0), now.UnixNano()) }

func (s *sorter) notification(n *gnmi.Notification, now time.Time) {
	// Without a prefix, atomic says that the updates came together, and not that the device has nothing else.
	if n.GetAtomic() && len(n.GetPrefix().GetElem()) > 0 && s.reads == configAsConfig {
		s.atomic(n, now)
		return
	}
	for _, path := range n.GetDelete() {
		s.endBatch()
		full := dialect.FullPath(s.root, n.GetPrefix(), path)
		for _, pattern := range s.patterns(full) {
			if len(pattern) == len(full.GetElem()) && !eachSpelt(pattern, full.GetElem(), s.isShown) {
				continue
			}
			if s.reads == configAsHint {
				s.hints = tree.Overlay.Of(s.hints, s.share().mirrors.Select(pattern))
			}
			// A key is no sign that configuration is streamed, but an entry that came as no more than that also goes so.
			if s.reads == configAsConfig && !s.dropsConfig && (s.streamsConfig(pattern) || hasOnlyKeys(s.config.Select(pattern))) {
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

func (s *sorter) patterns(full *gnmi.Path) []tree.Path {
	patterns, err := gnmiwire.Patterns(s.root, full)
	if err != nil {
		s.strays.note(fault.From(err))
	}
	return patterns
}

// atomic files a notification that holds all there is under its prefix.
func (s *sorter) atomic(n *gnmi.Notification, now time.Time) {
	whole := sorter{root: s.root, strays: s.strays, spellings: s.spellings, e: tree.NewEditor(), dropsConfig: s.dropsConfig}
	whole.updates(n, now)
	a := answer{holdings: whole.holdings}
	a.coverAll(s.patterns(dialect.FullPath(s.root, n.GetPrefix(), nil)))
	for top := range whole.sawConfig {
		s.noteConfig(nil, top)
	}
	if s.dropsConfig || !slices.ContainsFunc(a.inConfig, s.streamsConfig) {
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
		full := dialect.FullPath(s.root, n.GetPrefix(), u.GetPath())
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
	admit := s.admit
	if len(p) > 0 && !p.Last().Schema.Config && s.spelt != nil {
		// State may be spelt otherwise than its configuration.
		admit = s.isShown
	}
	if !eachSpelt(p, full.GetElem(), admit) {
		return tree.Edit{}, nil
	}
	// A key that was spelt otherwise before may be canonical now.
	hasSpellings := s.spellings.snapshot() != nil
	ed, err := s.decode(p, val, jsonwire.Options{State: true, Reported: true, Skip: s.skip, Time: at, Respelt: func() { hasSpellings = true }})
	if hasSpellings && err == nil {
		ed = tree.Respeller{Entry: s.admit}.Edit(ed)
	}
	return ed, err
}

func (s *sorter) isShown(entry tree.Path, written tree.Key) bool {
	return !s.spellings.twins.isHidden(entry, written)
}

// admit notes how the device has spelt an entry's key, and reports whether the entry's data counts.
//
// Only one answer that has two spellings shows twins. A device may well spell one entry in two ways at different times.
func (s *sorter) admit(entry tree.Path, written tree.Key) bool {
	list := entry.Last().Schema
	switch {
	case !list.Config || !slices.ContainsFunc(list.Keys, hasForm):
		return true
	case s.spelt == nil:
		if !s.isShown(entry, written) {
			return false
		}
	default:
		text := entry.String()
		if first, wasSeen := s.spelt[text]; wasSeen && first != written {
			if s.twins == nil {
				s.twins = map[string]twin{}
			}
			s.twins[text] = twin{slices.Clone(entry), first, written}
			return false
		}
		s.spelt[text] = written
	}
	s.spellings.note(entry, written)
	return true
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
	return s.Parent.ChildByPrefix(string(name)) == s && s.ChildByPrefix(string(name)) == nil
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
		if !n.Schema().Config {
			s.state = s.write(s.state, p, n.Schema(), nil, at)
		} else {
			s.putConfig(p, n.Schema(), nil, at)
		}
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
			s.putConfig(p, first.Parent, run, at)
		case asMirror:
			mirrored := make([]reading, n)
			for i, r := range run {
				mirrored[i] = reading{r.leaf.MirrorOf, r.value}
			}
			config := first.MirrorOf.Parent
			if s.reads == configAsHint {
				s.noteHint(p.Parent().Child(config), config, mirrored)
			} else {
				s.mirrors = s.write(s.mirrors, p.Parent().Child(config), config, mirrored, at)
			}
		case asNothing:
		}
	}
}

// putConfig files readings of config leaves, or with none, the node itself.
func (s *sorter) putConfig(p tree.Path, parent *schema.Node, readings []reading, at int64) {
	switch {
	case s.reads == configAsEffect:
		s.inEffect = s.write(s.inEffect, p, parent, readings, at)
	case s.reads == configAsHint:
		s.noteHint(p, parent, readings)
	case !s.dropsConfig:
		if len(readings) > 0 {
			s.noteConfig(p, readings[len(readings)-1].leaf)
		}
		s.config = s.write(s.config, p, parent, readings, at)
		s.noteStreamed(p, readings)
	}
}

func (s *sorter) noteHint(p tree.Path, parent *schema.Node, readings []reading) {
	known := s.mirrors.At(p)
	if known == nil || slices.ContainsFunc(readings, func(r reading) bool { return !r.leaf.Same(known.Leaf(r.leaf).Value, r.value) }) {
		s.hints = s.write(s.hints, p, parent, readings, 0)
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
