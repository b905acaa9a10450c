package request

import (
	"cmp"
	"slices"

	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/core/fleet"
)

// AllTargets is the target of a read that wants every one.
const AllTargets = "*"

// Targets returns the one target that a read means by name, or for AllTargets
// the open ones that the caller may read. It refuses a caller who may read none.
func Targets(f *fleet.Fleet, caller access.Identity, name string) ([]*fleet.Target, error) {
	if name == AllTargets {
		return readable(f, caller)
	}
	name, _, err := f.Resolve(name)
	if err != nil {
		return nil, err
	}
	if err := caller.CheckRead(name); err != nil {
		return nil, err
	}
	t, err := f.Lookup(name)
	if err != nil {
		return nil, err
	}
	return []*fleet.Target{t}, nil
}

func readable(f *fleet.Fleet, caller access.Identity) ([]*fleet.Target, error) {
	var denied error
	all := slices.DeleteFunc(f.All(), func(t *fleet.Target) bool {
		err := caller.CheckRead(t.Name())
		denied = cmp.Or(denied, err)
		return err != nil
	})
	// A target that the caller may read can be closed for the moment, which is no reason to refuse.
	mayRead := func(name string) bool { return caller.CheckRead(name) == nil }
	if len(all) == 0 && !slices.ContainsFunc(f.Names(), mayRead) {
		return nil, denied
	}
	return all, nil
}
