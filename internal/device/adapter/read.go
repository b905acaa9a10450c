package adapter

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/translate"
)

const (
	// minReadTimeout keeps a short settle time from failing every read-back.
	minReadTimeout = 2 * time.Second
	// maxPlaces bounds the Gets of one read-back.
	maxPlaces = 16
)

// get returns what the driver says is at path.
func (l *link) get(path *gnmi.Path, kind gnmi.GetRequest_DataType, timeout time.Duration) (holdings, error) {
	ctx, cancel := context.WithTimeoutCause(l.ctx, timeout,
		fmt.Errorf("the device did not answer a Get of %s within %v", translate.PathString(path), timeout))
	defer cancel()
	s := l.d.newSorter()
	err := l.d.call(ctx, func() error {
		notifications, err := l.d.driver.Get(ctx, path, kind)
		for _, n := range notifications {
			s.updates(n, time.Now())
		}
		return err
	})
	if errors.Is(err, errPanic) {
		l.cut(err)
	}
	if err != nil {
		return holdings{}, err
	}
	return s.holdings, nil
}

// readBack asks for the configuration at some places, and perhaps for its
// mirrors. Where the device does not say, what it has streamed stands.
func (l *link) readBack(at []tree.Path, mirrors bool) []answer {
	var answers []answer
	timeout := max(l.d.settings.SettleTime, minReadTimeout)
	ask := func(p tree.Path, kind gnmi.GetRequest_DataType, a answer) bool {
		var err error
		if a.holdings, err = l.get(gnmiwire.Path(p), kind, timeout); err == nil {
			answers = append(answers, a)
		} else {
			l.d.settings.Log.Debug("could not read back", "path", p.String(), "reason", err)
		}
		return err == nil || isRefusal(err)
	}
	for _, p := range at {
		if !ask(p, gnmi.GetRequest_CONFIG, answer{inConfig: []tree.Path{p}}) {
			break
		}
		state, _ := statePath(p)
		if mirrors && p.Last().Schema.HasMirror && !ask(state, gnmi.GetRequest_STATE, answer{inMirrors: []tree.Path{p}}) {
			break
		}
	}
	return answers
}

// places is a few paths that together cover all that were added.
type places struct {
	paths []tree.Path
	depth int // that paths are cut to, once there were too many
}

// addLeaf adds the node that holds the leaf at p.
func (pl *places) addLeaf(p tree.Path) {
	if len(p) > 1 {
		p = p.Parent()
	}
	pl.add(p)
}

func (pl *places) add(p tree.Path) {
	if pl.depth > 0 && len(p) > pl.depth {
		p = p[:pl.depth]
	}
	if tree.Covered(pl.paths, p) {
		return
	}
	p = slices.Clone(p)
	pl.paths = append(slices.DeleteFunc(pl.paths, p.Covers), p)
	if len(pl.paths) > maxPlaces {
		pl.widen()
	}
}

// widen goes one level up, or from the entries of a top-level list to the list.
func (pl *places) widen() {
	all := pl.paths
	deepest := len(slices.MaxFunc(all, func(a, b tree.Path) int { return len(a) - len(b) }))
	if deepest == 1 && !slices.ContainsFunc(all, func(p tree.Path) bool { return p[0].Keyed }) {
		return
	}
	pl.paths, pl.depth = nil, max(deepest-1, 1)
	for _, p := range all {
		if deepest == 1 {
			p = tree.Path{{Schema: p[0].Schema}}
		}
		pl.add(p)
	}
}
