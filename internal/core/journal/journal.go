// Package journal owns how a target's state is kept in its space of the store.
//
// Save is given the whole Image, and writes in one batch how that differs from
// the last one stored. So nothing else has to say what has changed, and a write
// that fails needs no undoing. docs/architecture.md describes the keys.
package journal

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"maps"
	"slices"
	"strconv"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/intent"
	"github.com/opstate/opstate/internal/core/lifecycle"
	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/core/reconcile"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/wire/edittext"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// The keys of a target's space. Those that end in a slash go on with a number.
const (
	treeKeys         = "tree/"          // and a tree's name: lines that, in order, make the tree
	changeKeys       = "change/"        // a change's record
	bodyKeys         = "body/"          // what a change did, and how to undo it; in format 1 also what was asked
	askedKeys        = "asked/"         // the edits of an unfinished change
	savedKeys        = "saved/"         // what a change overwrote, removed or moved of others'
	attemptKeys      = "attempt/"       // an attempt to apply
	decisionKeys     = "decision/"      // a committed transaction
	confirmKey       = "confirm"        // the pending commit, and the edits that undo it
	electionsKey     = "elections"      // the masters, by role
	habitsKey        = "habits"         // which leaves the device mirrors
	ordersKey        = "orders"         // the lists that are out of order
	prunesKey        = "prunes"         // the prunes that wait for the device
	restoreOrdersKey = "restore-orders" // the orders that lists are to get back
	mergedKey        = "merged"         // the entries that were several in format 1
	formatKey        = "format"         // the version of all this, which format 1 lacks
)

var format = strconv.Itoa(store.Format)

// seqKey writes seq in 16 hexadecimal digits, so that keys sort by it.
func seqKey(prefix string, seq uint64) string {
	return prefix + hex.EncodeToString(binary.BigEndian.AppendUint64(make([]byte, 0, 8), seq))
}

// A Journal keeps one target. It is not safe for concurrent use.
type Journal struct {
	space  store.Space
	root   *schema.Node
	has    contents
	merged mergedEntries
}

// contents is what the store holds. Save works on a copy, which it keeps if the write succeeds.
type contents struct {
	// stamped says that the space has this format, and outdated is the keys that an earlier one has left.
	stamped  bool
	outdated []string

	trees   [len(treeKinds)]storedTree
	changes storedChanges

	attempts, decisions span
	commit              *intent.PendingCommit
	elections           map[string]change.Election
	habits              *reconcile.Habits
	orders              reconcile.Orders
	ordersToRestore     original.Orders
	prunes              []reconcile.Prune
}

// A batch is the pairs of one write.
type batch struct {
	pairs []store.Pair
	// The last difference, since a change's body and its tree need the same.
	from, to *tree.Node
	delta    edittext.Text
}

func (b *batch) put(key string, value []byte) {
	b.pairs = append(b.pairs, store.Pair{Key: key, Value: value})
}

func (b *batch) putText(key string, t edittext.Text) {
	head, last := t.Pieces()
	b.pairs = append(b.pairs, store.Pair{Key: key, Head: head, Value: last})
}

func (b *batch) drop(key string) { b.put(key, nil) }

func (b *batch) diff(from, to *tree.Node) edittext.Text {
	if from == to {
		return edittext.Text{}
	}
	if b.from != from || b.to != to {
		b.from = from
		b.to = to
		b.delta = edittext.Diff(from, to)
	}
	return b.delta
}

// storable is the types that are stored as JSON. None of them can fail to marshal.
type storable interface {
	storedRecord | *change.Attempt | storedCommit | map[string]change.Election | storedHabits | []storedOrder | []storedPrune | mergedEntries
}

func marshal[T storable](v T) []byte {
	data, _ := json.Marshal(v)
	return data
}

// Save brings the store up to date. With lazy, it may return a moment before that would survive a power cut.
func (j *Journal) Save(ctx context.Context, image lifecycle.Image, lazy bool) (err error) {
	if image.Pruned, err = j.withSaved(ctx, image.Pruned); err != nil {
		return err
	}
	var b batch
	next := j.has
	next.changes.save(&b, image)
	for i, kind := range treeKinds {
		next.trees[i].save(&b, kind, kind.get(&image))
	}
	next.saveEvents(&b, image)
	next.saveDevice(&b, image.Device)
	intentMoved := next.trees[runningTree].root != j.has.trees[runningTree].root || next.trees[ephemeralTree].root != j.has.trees[ephemeralTree].root
	if image.Commit != next.commit || (image.Commit != nil && intentMoved) {
		next.commit = image.Commit
		saveCommit(&b, image)
	}
	if !maps.Equal(image.Elections, next.elections) {
		next.elections = image.Elections
		b.put(electionsKey, marshal(image.Elections))
	}
	for _, key := range next.outdated {
		b.drop(key)
	}
	next.outdated = nil
	if len(b.pairs) > 0 {
		if !next.stamped {
			next.stamped = true
			b.put(formatKey, []byte(format))
			if j.merged.Paths != nil {
				b.put(mergedKey, marshal(j.merged))
			}
		}
		if err := j.space.Write(ctx, store.Batch{Pairs: b.pairs, Lazy: lazy}); err != nil {
			return err
		}
	}
	j.has = next
	return nil
}

// A span is the numbers of the first and the last item of a list that the store holds. The zero span is empty.
type span struct{ first, last uint64 }

func (c *contents) saveEvents(b *batch, image lifecycle.Image) {
	if attempts := image.Attempts; len(attempts) > 0 {
		now := span{attempts[0].Seq, attempts[len(attempts)-1].Seq}
		for seq := max(c.attempts.first, 1); seq < now.first && seq <= c.attempts.last; seq++ {
			b.drop(seqKey(attemptKeys, seq))
		}
		for _, a := range attempts[max(c.attempts.last+1, now.first)-now.first:] {
			b.put(seqKey(attemptKeys, a.Seq), marshal(a))
		}
		c.attempts = now
	}
	// Decisions are numbered as their changes are, with gaps, and are stored one at a time.
	if decisions := image.Decisions; len(decisions) > 0 {
		newest := decisions[len(decisions)-1]
		if newest.Seq != c.decisions.last {
			b.put(seqKey(decisionKeys, newest.Seq), encodeDecision(newest))
		}
		if c.decisions.first != 0 && c.decisions.first != decisions[0].Seq {
			b.drop(seqKey(decisionKeys, c.decisions.first))
		}
		c.decisions = span{decisions[0].Seq, newest.Seq}
	}
}

func (c *contents) saveDevice(b *batch, device reconcile.Stored) {
	if device.Habits != c.habits && (c.habits != nil || device.Habits.Decided || len(device.Habits.Mirrored) > 0) {
		c.habits = device.Habits
		b.put(habitsKey, encodeHabits(device.Habits))
	}
	sameOrder := func(x, y reconcile.Order) bool { return x.Verdict == y.Verdict }
	if orders := device.Ledger.Orders; !maps.EqualFunc(orders, c.orders, sameOrder) {
		c.orders = orders
		b.put(ordersKey, encodeOrders(orders))
	}
	if orders := device.Ledger.OrdersToRestore; orders != c.ordersToRestore {
		c.ordersToRestore = orders
		if text := encodeOriginal("restore", original.Data{Orders: orders}); text.Size() > 0 {
			b.putText(restoreOrdersKey, text)
		} else {
			b.drop(restoreOrdersKey)
		}
	}
	samePrune := func(x, y reconcile.Prune) bool { return x.Seq == y.Seq && x.Spared == y.Spared }
	if prunes := device.Ledger.Prunes; !slices.EqualFunc(prunes, c.prunes, samePrune) {
		c.prunes = prunes
		b.put(prunesKey, encodePrunes(prunes))
	}
}

// storedCommit is the first line of a pending commit.
type storedCommit struct {
	change.Confirming
	Replaced []intent.ReplacedTerms `json:"replaced,omitempty"`
}

func saveCommit(b *batch, image lifecycle.Image) {
	p := image.Commit
	if p == nil {
		b.drop(confirmKey)
		return
	}
	value := edittext.TextOf(append(marshal(storedCommit{p.Confirming, p.Replaced}), '\n'))
	value.Section("running", edittext.Diff(image.Running, p.Running))
	value.Section("ephemeral", edittext.Diff(image.Ephemeral, p.Ephemeral))
	value.Section("saved", encodeOriginal("saved", p.Saved))
	b.putText(confirmKey, value)
}
