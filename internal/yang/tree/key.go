package tree

import (
	"slices"
	"strconv"
	"strings"

	"github.com/opstate/opstate/internal/yang/schema"
)

// Key identifies a list entry: the canonical texts of its keys, in the
// schema's key order. In a keyless list it is the entry's position.
type Key string

// Neither character can occur in a YANG string.
const (
	keySeparator = "\x00"
	// AnyKey stands, in a pattern, for every value of one key.
	AnyKey = "\x01"
)

// NewKey joins canonical texts, or AnyKey.
func NewKey(texts ...string) Key { return Key(strings.Join(texts, keySeparator)) }

// PositionKey returns the key of a keyless list's i-th entry.
func PositionKey(i int) Key { return Key(strconv.Itoa(i)) }

// KeyOf returns the key of an entry, or else the first key leaf that it lacks.
func KeyOf(entry *Node) (key Key, missing *schema.Node) {
	for i, s := range entry.schema.Keys {
		leaf := entry.Leaf(s)
		if !leaf.Exists() {
			return "", s
		}
		if i > 0 {
			key += keySeparator
		}
		key += Key(leaf.String())
	}
	return key, nil
}

// Text returns the text of the i-th key.
func (k Key) Text(i int) string {
	text, rest, _ := strings.Cut(string(k), keySeparator)
	for range i {
		text, rest, _ = strings.Cut(rest, keySeparator)
	}
	return text
}

// Len returns the number of keys in k.
func (k Key) Len() int { return strings.Count(string(k), keySeparator) + 1 }

// Wild reports whether any of k's keys is AnyKey.
func (k Key) Wild() bool { return strings.Contains(string(k), AnyKey) }

// Matches reports whether the pattern k covers key.
func (k Key) Matches(key Key) bool {
	for i := range k.Len() {
		if text := k.Text(i); text != AnyKey && text != key.Text(i) {
			return false
		}
	}
	return true
}

// Compare orders keys as people do: eth0/2 comes before eth0/10.
func (k Key) Compare(other Key) int {
	i := 0
	for i < len(k) && i < len(other) && k[i] == other[i] {
		i++
	}
	if i == len(k) || i == len(other) {
		return len(k) - len(other)
	}
	a := digits(k[i:])
	b := digits(other[i:])
	if a != b && ((a > 0 && b > 0) || (i > 0 && isDigit(k[i-1]))) {
		return a - b
	}
	return int(k[i]) - int(other[i])
}

func digits(k Key) int {
	n := 0
	for n < len(k) && isDigit(k[n]) {
		n++
	}
	return n
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// CommonKeys returns, in their order, the keys that others has too.
func CommonKeys(keys, others []Key) []Key {
	has := make(map[Key]bool, len(others))
	for _, key := range others {
		has[key] = true
	}
	return slices.DeleteFunc(slices.Clone(keys), func(key Key) bool { return !has[key] })
}

// Arranged returns keys, with those that model has in its order among themselves. The others keep their places.
func Arranged(keys, model []Key) []Key {
	order := CommonKeys(model, keys)
	// Each of these has a place in keys, in this order.
	places := CommonKeys(keys, model)
	keys = slices.Clone(keys)
	for i, key := range keys {
		if len(places) > 0 && key == places[0] {
			keys[i] = order[0]
			order = order[1:]
			places = places[1:]
		}
	}
	return keys
}
