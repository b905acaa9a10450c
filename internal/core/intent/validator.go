package intent

import (
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/validate"
)

// A validator works out what changes do. It remembers its last trees only to be quick.
type validator struct {
	running, intended, candidate *validate.Checker
	overlay                      tree.Memo
}

func (v *validator) overlaid(running, ephemeral *tree.Node) Config {
	return Config{running, ephemeral, v.overlay.Of(tree.Overlay, running, ephemeral)}
}

// evaluate sets c's Before and After, if what it makes of base is valid.
func (v *validator) evaluate(c *Change, base Config, d Device) error {
	system := d.LastSystem()
	running, err := tree.Apply(base.Running, c.Running...)
	if err != nil {
		return err
	}
	ephemeral, err := tree.Apply(base.Ephemeral, c.Ephemeral...)
	if err != nil {
		return err
	}
	if c.hasClientsEdits() {
		running = keepPlaces(base.Running, running, c.placesBy(c.Running, base.Running, running), d)
		ephemeral = keepPlaces(base.Ephemeral, ephemeral, c.placesBy(c.Ephemeral, base.Ephemeral, ephemeral), d)
	}
	if !c.IsTrusted() {
		if running, err = v.checkRunning(c, base.Running, running, system); err != nil {
			return err
		}
	}
	next := v.overlaid(running, ephemeral)
	if !c.IsTrusted() && ephemeral != nil {
		if next, err = v.checkOverlay(base, next, system); err != nil {
			return err
		}
	}
	c.Before = base
	c.After = next
	return nil
}

// checkRunning validates running, and returns it less the nodes whose condition
// turned false. One that c itself writes must not vanish like that.
func (v *validator) checkRunning(c *Change, before, after, system *tree.Node) (*tree.Node, error) {
	valid, err := v.running.Check(before, after, system)
	if err != nil || valid == after {
		return valid, err
	}
	lost := leafset.Removed(after, valid).ValuesIn(named(c.Running, after).Tree()).Filter(func(p tree.Path, _ schema.Value) bool {
		return !valid.Contains(leafset.DataPath(p))
	})
	if !lost.Empty() {
		err := fault.New(fault.Invalid, "its when condition is false").At(lost.First().String()).WithFix("leave it out")
		err.Tag = "unknown-element"
		return nil, err
	}
	return valid, nil
}

// checkOverlay validates intended. Ephemeral nodes whose condition turned false
// go; running's must not, since running has to outlast the overlay.
func (v *validator) checkOverlay(base, next Config, system *tree.Node) (Config, error) {
	valid, err := v.intended.Check(base.Intended, next.Intended, system)
	if err != nil {
		return next, err
	}
	gone := tree.Diff(next.Intended, valid)
	for _, ed := range gone {
		if next.Running.Contains(ed.Path) {
			return next, fault.New(fault.Invalid, "the ephemeral overlay makes its when condition false").
				At(ed.Path.String()).WithFix("remove it from running first, or make the change in running")
		}
	}
	return v.overlaid(next.Running, tree.Patch(next.Ephemeral, gone...)), nil
}
