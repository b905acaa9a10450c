package validate

import (
	"iter"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/xpath"
)

// uniqueSet is the leaves of one unique statement.
type uniqueSet struct {
	chains  [][]*schema.Node // from the entry down to each
	indexes []*indexSpec     // of those that have no default
}

// census is what one scene has learnt of a uniqueSet in one list.
type census struct {
	compared int                   // entries, one by one
	holders  map[string][]tree.Key // once that has cost as much as a scan: the first two with each tuple
}

type censusKey struct {
	set  *uniqueSet
	list place
}

func (c *compiler) unique(list *schema.Node, leaves []*schema.Node) {
	set := &uniqueSet{}
	var names []string
	for _, leaf := range leaves {
		set.chains = append(set.chains, chain(list, leaf))
		names = append(names, strings.TrimPrefix(leaf.String(), list.String()+"/"))
		if !xpath.CanBeImplied(leaf) {
			set.indexes = append(set.indexes, c.ruleWatch.index(leaf, xpath.Depth(list.Parent)))
		}
	}
	c.add(&rule{subject: list, judge: func(sc *scene, entry *xpath.Item) *fault.Error {
		twin, found := sc.twin(set, entry)
		if !found {
			return nil
		}
		return broken(entry, "operation-failed", "data-not-unique", "it has the same %s as %s, which must be unique",
			strings.Join(names, " and "), entry.Path().Entry(twin)).WithFix("change one of the two")
	}}, func(v *xpath.Survey) {
		for _, chain := range set.chains {
			v.Descent(chain)
		}
	})
}

// tuple returns an entry's values of the set, joined. An entry that lacks one takes no part.
func (sc *scene) tuple(set *uniqueSet, entry *xpath.Item) (tuple string, complete bool) {
	for _, chain := range set.chains {
		items := sc.Descend(entry, chain)
		if len(items) == 0 {
			return "", false
		}
		tuple += items[0].Value.String() + keyEnd
	}
	return tuple, true
}

// twin returns another entry with the same values of the set.
func (sc *scene) twin(set *uniqueSet, entry *xpath.Item) (tree.Key, bool) {
	tuple, complete := sc.tuple(set, entry)
	if !complete {
		return "", false
	}
	list := entry.Parent.Node.Child(entry.Schema)
	for _, key := range sc.suspects(set, entry, tuple) {
		if key == entry.Key {
			continue
		}
		if other, _ := sc.tuple(set, entry.Parent.Branch(entry.Schema, key, list.Entry(key))); other == tuple {
			return key, true
		}
	}
	return "", false
}

// suspects returns keys among which is a twin of the entry, if it has one.
func (sc *scene) suspects(set *uniqueSet, entry *xpath.Item, tuple string) []tree.Key {
	id := censusKey{set, placeOf(entry.Parent, 0)}
	if sc.censuses[id] == nil {
		if sc.censuses == nil {
			sc.censuses = map[censusKey]*census{}
		}
		sc.censuses[id] = &census{}
	}
	c := sc.censuses[id]
	if c.holders == nil {
		budget := entry.Parent.Node.Child(entry.Schema).Len() - c.compared
		if keys, ok := sc.sharers(set, entry, budget); ok {
			c.compared += len(keys)
			return keys
		}
		c.holders = sc.holders(set, entry)
	}
	return c.holders[tuple]
}

// sharers returns the entries that share the entry's rarest value, if they are no more than most.
func (sc *scene) sharers(set *uniqueSet, entry *xpath.Item, most int) (keys []tree.Key, ok bool) {
	if sc.index == nil {
		return nil, false
	}
	var rarest iter.Seq[place]
	for _, spec := range set.indexes {
		text := sc.Descend(entry, spec.chain[1:])[0].Value.String()
		if places, n := sc.index.find(spec, entry, text); n <= most {
			rarest = places
			most = n
		}
	}
	if rarest == nil {
		return nil, false
	}
	for _, p := range slices.Sorted(rarest) {
		keys = append(keys, tree.Key(strings.TrimSuffix(string(p), keyEnd)))
	}
	return keys, true
}

func (sc *scene) holders(set *uniqueSet, entry *xpath.Item) map[string][]tree.Key {
	holders := map[string][]tree.Key{}
	for _, other := range sc.Children(nil, entry.Parent, entry.Schema) {
		if tuple, complete := sc.tuple(set, other); complete && len(holders[tuple]) < 2 {
			holders[tuple] = append(holders[tuple], other.Key)
		}
	}
	return holders
}
