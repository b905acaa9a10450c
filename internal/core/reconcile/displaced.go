package reconcile

import (
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Displaced is what others have lost to writes that were sent after their change had ended, as on
// a reconnection. No change has saved it, so it is kept until those writes are undone (G2).
type Displaced struct {
	// Values has what they overwrote, also as another case of a choice.
	Values leafset.Set
	// Unseen has the write-only leaves at which they may have overwritten a secret.
	Unseen leafset.Set
	// Lapsed has what went because they made its when condition false.
	Lapsed leafset.Set
}

// By returns what the writes of some leaves have overwritten, as their changes would have saved it.
func (d Displaced) By(leaves leafset.Set) original.Data {
	return original.Data{Values: takenOver(leaves, d.Values), Lost: d.Unseen.Intersect(leaves).Filter(isValue)}
}

func (d *Displaced) forget(leaves leafset.Set) {
	overwritten := d.By(leaves)
	d.Values = d.Values.Minus(overwritten.Values)
	d.Unseen = d.Unseen.Minus(overwritten.Lost)
}

// takenOver returns those of some values whose place some leaves take, also as another case of a choice.
func takenOver(leaves, values leafset.Set) leafset.Set {
	return leaves.ValuesIn(values.Tree()).Union(leaves.Rivals(values.Tree()))
}

// toPutBack returns what a change from some intended puts back of others'.
func (r *Reconciler) toPutBack(from *tree.Node, im Impact) original.Data {
	d := &r.ledger.Displaced
	back := im.Restore
	if !back.Intact.Empty() {
		// What the gateway has not overwritten to this day is not its to put back. Its owner may have deleted it (G3).
		back.Values = back.Values.Minus(takenOver(r.ledger.neverSent(leafset.Removed(from, im.Intended)), back.Intact))
	}
	var removed leafset.Set
	if *d != (Displaced{}) {
		removed = leafset.Removed(from, im.Intended)
	}
	displaced := d.By(removed)
	possible := r.possibleAgain(removed, im.Intended, back.Values.Union(displaced.Values))
	var revived leafset.Set
	if !possible.Empty() {
		// Where someone else has made the condition true, the value is theirs to write again.
		revived = possible.Minus(r.possibleAgain(leafset.Set{}, from, leafset.Set{}))
	}
	d.Lapsed = d.Lapsed.Minus(possible)
	if im.Undoes[1] == 0 {
		r.open.Forgotten = displaced.Else(original.Data{Values: revived})
	} else {
		back = displaced.Else(back).Else(original.Data{Values: revived})
	}

	// What an intended leaf still covers is put back when that is undone too.
	intended := leafset.Of(im.Intended)
	rivals := intended.Rivals(back.Values.Tree())
	unseen := back.Lost.Intersect(intended).Filter(isValue)
	d.Values = d.Values.Else(back.Values.Intersect(intended).Union(rivals))
	d.Unseen = d.Unseen.Union(unseen)
	back.Values = back.Values.Minus(intended).Minus(rivals)
	back.Lost = back.Lost.Minus(unseen)
	return back
}

// possibleAgain returns the lapsed values whose condition holds again after a change.
func (r *account) possibleAgain(removed leafset.Set, intended *tree.Node, restored leafset.Set) leafset.Set {
	lapsed := r.ledger.Displaced.Lapsed
	if lapsed.Empty() {
		return lapsed
	}
	before := r.LastConfig()
	after := leafset.Of(before).Minus(removed).Union(restored).Union(leafset.Of(intended)).Else(lapsed)
	return lapsed.Intersect(leafset.Of(r.conditions.PruneWritten(before, after.Tree(), r.known.report.Builtin)))
}

// meet is for unsent writes whose very values the device is known to have. There is
// nothing to send, but such a value is someone else's, and comes back like any other (G2).
func (l *Ledger) meet(writes leafset.Set) (theirs leafset.Set) {
	theirs = l.neverSent(writes)
	l.Displaced.Values = l.Displaced.Values.Else(theirs)
	l.Sent = l.Sent.Union(theirs)
	return theirs
}
