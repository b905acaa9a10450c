package probe

import (
	"cmp"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/device/dialect"
)

// Keys returns the lines of YAML that a target needs on the device, or that spare the driver a search.
func (r Report) Keys() []string {
	var lines []string
	if r.Naming.Origin != "" {
		lines = append(lines, "origin: "+r.Naming.Origin)
	}
	if modules := cmp.Or(r.Naming.Modules, dialect.ModulesAuto); modules != dialect.ModulesAuto {
		lines = append(lines, "path-modules: "+modules)
	}
	for _, key := range []string{"get-encoding", "subscribe-encoding"} {
		if working, all := r.values(key); len(working) > 0 && working[0] != all[0] {
			lines = append(lines, key+": "+working[0])
		}
	}
	if working, all := r.values("get-types"); len(working) > 0 && len(working) < len(all) {
		lines = append(lines, "get-types: ["+strings.Join(working, ", ")+"]")
	}
	if working, _ := r.values("mode"); slices.Equal(working, []string{"sample"}) {
		lines = append(lines, "sample: [/]")
	}
	return lines
}

// values returns those of a key that worked, and all that were tried, best first.
func (r Report) values(key string) (working, all []string) {
	for _, t := range r.Trials {
		if t.Key != key {
			continue
		}
		if all = append(all, t.Value); t.Works {
			working = append(working, t.Value)
		}
	}
	return working, all
}
