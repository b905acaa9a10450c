package core

import (
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/yang/tree"
)

// The keys of a target's space. Those that end in a slash go on with a number.
const (
	treeKeys     = "tree/"     // and a tree's name: edits that, in order, make the tree
	changeKeys   = "change/"   // a Record
	bodyKeys     = "body/"     // what a change did, how to undo it, and what was asked
	savedKeys    = "saved/"    // the system values that a change overwrote
	attemptKeys  = "attempt/"  // an Attempt
	decisionKeys = "decision/" // the sync-id of a committed transaction
	confirmKey   = "confirm"   // a Confirming, and the edits that undo it
	electionsKey = "elections" // the masters, by role
)

const (
	// A tree is written whole again once its deltas outweigh it, so that costs O(1) a change.
	deltaOverhead = 256
	minCompaction = 64 << 10
	// maxBodies bounds the bytes kept for reverting complete changes.
	maxBodies = 64 << 20
)

// seqKey writes seq in 16 hexadecimal digits, so that keys sort by it.
func seqKey(prefix string, seq uint64) string {
	return string(hex.AppendEncode(append(make([]byte, 0, 48), prefix...), binary.BigEndian.AppendUint64(make([]byte, 0, 8), seq)))
}

// ledger knows what the store holds, and what it has yet to be told.
type ledger struct {
	trees   [durableTrees]storedTree
	confirm *pendingConfirm
	backlog map[string]store.Pair
	behind  bool // a write failed, and is to be tried again

	bodies    int    // bytes
	firstBody uint64 // no change before this one has a body

	// The last delta, since a change's body and its tree need the same.
	from, to *tree.Node
	delta    text
}

// storedTree is a tree as the store has it: a whole, and deltas after it.
type storedTree struct {
	root        *tree.Node
	first, next uint64
	whole, rest int
}

// A durableTree is one that outlives the process, and its name in the store.
type durableTree struct {
	name string
	root **tree.Node
}

const durableTrees = 7

func (t *Target) durable() [durableTrees]durableTree {
	return [...]durableTree{
		{"running", &t.intent.running}, {"ephemeral", &t.intent.ephemeral}, {"startup", &t.startup},
		{"remnants", &t.status.remnants}, {"owed", &t.status.owed}, {"restore", &t.status.restore},
		{"system", &t.status.lastSystem},
	}
}

func (l *ledger) put(pairs ...store.Pair) {
	for _, p := range pairs {
		l.backlog[p.Key] = p
	}
}

func (l *ledger) drop(key string) { l.put(store.Pair{Key: key}) }

func jsonPair[T Confirming | map[string]Election](key string, v T) store.Pair {
	data, _ := json.Marshal(v) // none of these types can fail
	return store.Pair{Key: key, Value: data}
}

func (l *ledger) diff(from, to *tree.Node) text {
	if l.from != from || l.to != to {
		l.from, l.to, l.delta = from, to, encodeDiff(from, to)
	}
	return l.delta
}

// changePairs returns what stores a change. It sets the record's BodySize, so that must not be published yet.
func (l *ledger) changePairs(c *change) []store.Pair {
	body := text{last: append(make([]byte, 0, 3*lineRoom), "#\n"...)}
	body.section("ephemeral-undo", encodeDiff(c.after.ephemeral, c.before.ephemeral))
	body.section("ephemeral-did", encodeDiff(c.before.ephemeral, c.after.ephemeral))
	body.section("running-undo", encodeDiff(c.after.running, c.before.running))
	body.section("running-did", l.diff(c.before.running, c.after.running))
	body.section("restore", encodeTree(c.restore))
	if c.record.Async || c.record.Prune { // only these need more than their effect to be resumed
		body.section("running", text{last: EncodeEdits(c.running)})
		body.section("ephemeral", text{last: EncodeEdits(c.ephemeral)})
	}
	c.record.BodySize = body.size()
	pairs := []store.Pair{c.record.pair(), body.pair(seqKey(bodyKeys, c.record.Seq))}
	if c.saved != nil {
		pairs = append(pairs, savedPair(c))
	}
	return pairs
}

func savedPair(c *change) store.Pair {
	return encodeTree(c.saved).pair(seqKey(savedKeys, c.record.Seq))
}

// dropBodies drops the bodies of the oldest complete changes: that of one which
// leaves the log, and more while they take too much room.
func (l *ledger) dropBodies(completed []*Record, leaving int) {
	for i := max(0, int(l.firstBody)-int(completed[0].Seq)); i < len(completed)-1 && (i < leaving || l.bodies > maxBodies); i++ {
		r := completed[i]
		l.drop(seqKey(bodyKeys, r.Seq))
		l.drop(seqKey(savedKeys, r.Seq))
		l.bodies, l.firstBody = l.bodies-r.BodySize, r.Seq+1
	}
}

// advance returns what s becomes when the tree is root, and appends the pairs that bring that about.
func (l *ledger) advance(pairs []store.Pair, name string, s storedTree, root *tree.Node) (storedTree, []store.Pair) {
	prefix := treeKeys + name + "/"
	data := l.diff(s.root, root)
	s.root = root
	if data.size() == 0 && s.whole >= 0 {
		return s, pairs
	}
	if s.rest += data.size() + deltaOverhead; s.first == s.next {
		s.whole, s.rest = data.size(), 0
	} else if s.whole < 0 || s.rest > max(s.whole, minCompaction) || root == nil {
		for ; s.first < s.next; s.first++ {
			pairs = append(pairs, store.Pair{Key: seqKey(prefix, s.first)})
		}
		data = encodeTree(root)
		s.whole, s.rest = data.size(), 0
	}
	if data.size() > 0 {
		pairs = append(pairs, data.pair(seqKey(prefix, s.next)))
		s.next++
	}
	return s, pairs
}

func (t *Target) confirmPair() store.Pair {
	p := t.confirm
	if p == nil {
		return store.Pair{Key: confirmKey}
	}
	value := text{last: append(jsonPair(confirmKey, p.Confirming).Value, '\n')}
	value.section("running", encodeDiff(t.intent.running, p.running))
	value.section("ephemeral", encodeDiff(t.intent.ephemeral, p.ephemeral))
	value.section("saved", encodeTree(p.saved))
	return value.pair(confirmKey)
}

// save brings the store up to date, and writes pairs with that. If it fails,
// pairs are not written, and the caller takes back what they stood for.
func (t *Target) save(lazy bool, pairs ...store.Pair) error {
	if err := t.stopped(); err != nil {
		return err
	}
	l := &t.ledger
	pairs = append(make([]store.Pair, 0, len(pairs)+len(l.backlog)+1), pairs...)
	advanced := l.trees
	for i, d := range t.durable() {
		if s := l.trees[i]; s.root != *d.root || s.whole < 0 {
			advanced[i], pairs = l.advance(pairs, d.name, s, *d.root)
		}
	}
	l.from, l.to, l.delta = nil, nil, text{}
	if t.confirm != l.confirm || t.confirm != nil && advanced != l.trees {
		pairs = append(pairs, t.confirmPair())
	}
	for _, p := range l.backlog {
		pairs = append(pairs, p)
	}
	if len(pairs) > 0 {
		if err := t.settings.Space.Write(t.ctx, store.Batch{Pairs: pairs, Lazy: lazy}); err != nil {
			return t.storeFault(err)
		}
	}
	l.trees, l.confirm, l.behind = advanced, t.confirm, false
	clear(l.backlog)
	return nil
}

func (t *Target) storeFault(err error) error {
	if errors.Is(err, store.ErrLost) {
		t.stop(fault.New(fault.Unavailable, "target %s: %v", t.Name(), err).WithFix("try again, with the same sync-id"))
		return t.stopped()
	}
	t.settings.Log.Error("the store failed", "reason", err)
	f := *fault.From(err)
	f.Problem = "nothing was changed, because the store failed: " + f.Problem
	return &f
}

// saveSoon is save for what has happened whether or not it can be stored. After a failure it keeps trying.
func (t *Target) saveSoon(lazy bool) {
	if t.save(lazy) == nil || t.ledger.behind {
		return
	}
	t.ledger.behind = true
	t.after(retryPause, func() {
		t.ledger.behind = false
		t.saveSoon(false)
	})
}
