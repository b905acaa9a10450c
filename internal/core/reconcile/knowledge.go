package reconcile

import (
	"slices"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// knowledge is what the device has said, and how far that can be relied on.
//
// Of each leaf that matters, config says that the device holds a value or holds
// nothing, unless the leaf is unknown. Unknown is not absent.
type knowledge struct {
	settings *Settings
	link     Link
	// justConnected says that the device has yet to be sent what it lacks, since the link came up.
	justConnected bool
	// report is the last one made while the link was up.
	report device.Report

	// config is what the device has configured, and effective what it has in effect.
	config, effective *tree.Node
	effect            effect

	// unknown has the leaves that have not been read since they were last written,
	// since the link came up, or since the device hinted that they had changed.
	unknown leafset.Set
	// hearsay has the leaves that only the stream has told of since they changed. A stream
	// can lag behind the gateway's own writes, so they are read before they are touched.
	hearsay leafset.Set
	// unconfirmed has the entries of user-ordered lists that only a stream or a poll has shown, and that were not dispatched
	// then. A late word may be of one that the gateway has removed, so they are nobody's until they are read.
	unconfirmed leafset.Entries
	// answered is where the last read was answered.
	answered []tree.Path
	// hasNews says that the device has hinted at a change since the last read began.
	hasNews bool

	// acknowledged has the write-only values that the device took on this link.
	// They stand in for what it shows.
	acknowledged leafset.Set
	// withdrawn has the deletes and restores that it took on this link, and has yet to show.
	withdrawn leafset.Set
	// accepted has the pending writes that it took on this link.
	accepted leafset.Set
	omitted  omissions
}

// concealed stands, among the acknowledged values, for one that the device may have lost.
var concealed = schema.Value{Kind: schema.Withheld}

func conceal(values leafset.Set) leafset.Set {
	hide := tree.Rule{Inputs: 1, Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		if leafset.IsStructural(p) {
			return in[0]
		}
		return tree.Leaf{Value: concealed}.If(in[0].Exists())
	}}
	return leafset.Of(hide.Of(values.Tree()))
}

func newKnowledge(s *Settings, habits *Habits) knowledge {
	return knowledge{settings: s, effect: newEffect(habits, s.Unmirrored, s.Traits.MirrorsAll)}
}

// connect takes in the first report of a link.
func (k *knowledge) connect(report device.Report, dispatched *tree.Node, l Ledger) {
	k.report = report
	k.justConnected = true
	k.withdrawn = leafset.Set{}
	k.accepted = leafset.Set{}
	k.omitted = omissions{}
	k.unconfirmed = leafset.Entries{}
	if k.settings.Traits.Exact {
		k.derive()
		return
	}
	// The device may have restarted, and cannot show whether it has kept its write-only leaves.
	k.acknowledged = conceal(k.settings.Secrets.WriteOnlyIn(l.Sent))
	k.hearsay = leafset.Set{}
	k.unknown = leafset.Of(dispatched).Union(l.PendingDeletes).Union(l.Restores).Outside(report.Complete)
	// The gateway's own writes teach nothing: they may have no mirror because they are not applied.
	k.effect.meet(report, leafset.Of(report.Config).Minus(l.PendingWrites).Minus(l.Sent))
	k.derive()
}

// update takes in a later report. touched has the leaves of the open change, which may yet be rolled back.
func (k *knowledge) update(report device.Report, dispatched *tree.Node, pending, touched leafset.Set) {
	configBefore := k.config
	effectiveBefore := k.effective
	k.report = report
	k.derive()
	if k.settings.Traits.Exact {
		return
	}
	// A mirror that parts from its leaf hints that the configuration has changed.
	hinted := leafset.Differing(effectiveBefore, k.effective).Filter(func(p tree.Path, _ schema.Value) bool {
		return !p.Last().Schema.Same(leafset.ValueAt(k.effective, p), leafset.ValueAt(k.config, p))
	})
	changed := leafset.Differing(configBefore, k.config)
	streamed := changed.Union(hinted).Under(report.Followed)
	// A sample, too, can be older than the gateway's last write.
	told := changed.Union(streamed)
	ours := told.Intersect(leafset.Of(dispatched)).Outside(k.settings.Ignore).Union(told.Intersect(pending)).Union(told.Intersect(touched))
	arrived := newOrderedEntries(configBefore, k.config, dispatched).Outside(k.settings.Ignore)
	k.unconfirmed = k.unconfirmed.Add(arrived, arrived.ValuesIn(configBefore)).Outside(report.Read)
	news := hinted.Outside(report.Followed).Outside(k.settings.Ignore).Union(ours).Union(arrived).Outside(report.Read)
	k.hasNews = k.hasNews || !news.Empty()
	k.unknown = k.unknown.Outside(report.Read).Union(news)
	k.hearsay = k.hearsay.Union(told.Minus(ours)).Outside(report.Read)
	k.answered = append(slices.Clip(k.answered), report.Read...)
}

// isExactNow reports whether config is all that the device has at this moment.
func (k *knowledge) isExactNow() bool { return k.settings.Traits.Exact && k.link.Up }

func (k *knowledge) derive() {
	if k.settings.Traits.Exact {
		k.config = k.report.Config
		k.effective = k.report.Mirrors
		return
	}
	k.config, k.effective = k.effect.of(k.report, k.acknowledged, &k.omitted, k.settings.Secrets.WriteOnlyPaths)
}

// doubt makes unknown those of some leaves that may have changed unseen.
func (k *knowledge) doubt(leaves leafset.Set) {
	if !k.settings.Traits.Exact {
		k.unknown = k.unknown.Union(leaves.Outside(k.report.Checked)).Union(leaves.ValuesIn(k.hearsay.Tree()))
	}
}

// mayHaveChanged reports whether what is at p may differ from the last read of it.
func (k *knowledge) mayHaveChanged(p tree.Path) bool {
	return !tree.Covered(k.report.Checked, p) || k.hearsay.Has(p)
}

// doubtEntries makes unknown the entries around some leaves that are to come or go,
// where the stream follows only a part of them. Others may have data in the rest (G2).
func (k *knowledge) doubtEntries(leaves leafset.Set, dispatched *tree.Node) {
	if k.settings.Traits.Exact {
		return
	}
	k.invalidate(leaves.Under(k.report.Followed).Filter(func(p tree.Path, _ schema.Value) bool {
		if !leafset.IsStructural(p) {
			return false
		}
		entry := leafset.EntryOf(p)
		return !tree.Covered(k.report.Followed, entry) && k.config.Contains(entry) != dispatched.Contains(entry)
	}))
}

// doubtRivals makes unknown those of some leaves where only the stream has told of another case of their choice.
func (k *knowledge) doubtRivals(leaves leafset.Set) {
	k.invalidate(leaves.Rivals(k.hearsay.Tree()).Intersect(leafset.Of(k.config)).Rivals(leaves.Tree()))
}

// invalidate makes leaves unknown.
func (k *knowledge) invalidate(leaves leafset.Set) {
	if !k.settings.Traits.Exact {
		k.unknown = k.unknown.Union(leaves)
	}
}

// noteSent is for values that are about to go to the device.
func (k *knowledge) noteSent(values leafset.Set) {
	if !k.settings.Traits.Exact {
		k.hearsay = k.hearsay.Union(values)
		k.effect.await()
		k.derive()
	}
}

// beginRead returns the query for some places.
func (k *knowledge) beginRead(places []tree.Path) *device.Query {
	k.answered = nil
	return &device.Query{Paths: places, Mirrors: k.effect.expectsMirrors()}
}

// endRead notes that a read is over, and returns the places that remain unread.
func (k *knowledge) endRead(asked []tree.Path) []tree.Path {
	var unread, streamed []tree.Path
	for _, p := range asked {
		switch {
		case tree.Covered(k.answered, p):
		case tree.Covered(k.report.Followed, p):
			// Where a read fails, a stream that tells of every change is the best word.
			streamed = append(streamed, p)
		default:
			unread = append(unread, p)
		}
	}
	k.unknown = k.unknown.Outside(streamed)
	// No read can tell of these.
	k.unknown = k.unknown.Minus(k.settings.Secrets.WriteOnlyIn(k.unknown))
	return unread
}

// awaitAcknowledgement is for values that are to be written. Of a write-only one
// only the device's acknowledgement is proof, whatever it showed before (G1).
func (k *knowledge) awaitAcknowledgement(values leafset.Set) {
	shown := k.settings.Secrets.WriteOnlyIn(values).Like(k.config).Minus(k.acknowledged)
	if !k.settings.Traits.Exact && !shown.Empty() {
		k.acknowledged = k.acknowledged.Union(conceal(shown))
		k.derive()
	}
}

// acknowledge notes what the device has taken.
func (k *knowledge) acknowledge(written, deleted, restored leafset.Set) {
	k.accepted = k.accepted.Union(written)
	k.withdrawn = k.withdrawn.Minus(written).Union(deleted).Union(restored)
	if k.settings.Traits.Exact {
		return
	}
	writeOnly := k.settings.Secrets.WriteOnlyIn
	k.acknowledged = k.acknowledged.Minus(deleted).Union(writeOnly(written)).Union(writeOnly(restored))
	k.derive()
}
