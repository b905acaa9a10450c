package restconf

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/opstate/opstate/internal/core/view"
)

// query holds a request's parameters.
type query map[string]string

// parseQuery is not url.ParseQuery, which refuses the semicolons of fields and
// takes the plus of a time zone for a space.
func parseQuery(r *http.Request) (query, error) {
	q := query{}
	for pair := range strings.SplitSeq(r.URL.RawQuery, "&") {
		if pair == "" {
			continue
		}
		name, escaped, _ := strings.Cut(pair, "=")
		value, err := url.PathUnescape(escaped)
		if err != nil {
			return nil, badRequest("parameter %.40q: %v", name, err)
		}
		if q.has(name) {
			return nil, badRequest("parameter %.40q is given twice", name)
		}
		q[name] = value
	}
	if q.has("applied") && r.Method != http.MethodGet && r.Method != http.MethodHead {
		return nil, badRequest("applied configuration is read-only, so ?applied goes only with GET and HEAD")
	}
	return q, nil
}

func (q query) has(name string) bool {
	_, ok := q[name]
	return ok
}

// only refuses any parameter but the named ones.
func (q query) only(names ...string) error {
	for _, name := range slices.Sorted(maps.Keys(q)) {
		switch {
		case len(names) == 0:
			return badRequest("this request takes no parameters, and has %.40q", name)
		case !slices.Contains(names, name):
			return badRequest("this request takes no parameter %.40q; it takes %s", name, strings.Join(names, ", "))
		}
	}
	return nil
}

// flag reads a parameter that has no value.
func (q query) flag(name string) (bool, error) {
	if q[name] != "" {
		return false, badRequest("parameter %s takes no value; write ?%[1]s", name)
	}
	return q.has(name), nil
}

// choose reads a parameter that has one of some values, and gives the zero T without it.
func choose[T any](q query, name string, values map[string]T) (T, error) {
	value, ok := values[q[name]]
	if !ok && q.has(name) {
		return value, badRequest("%s is %.40q; use one of %s", name, q[name], strings.Join(slices.Sorted(maps.Keys(values)), ", "))
	}
	return value, nil
}

var (
	contents         = map[string]view.Content{"all": view.All, "config": view.Config, "nonconfig": view.State}
	defaultsModes    = map[string]view.Defaults{"explicit": view.Explicit, "trim": view.Trim, "report-all": view.ReportAll}
	configStateModes = map[string]view.Origin{
		string(view.AllCfg): view.AllCfg, string(view.IntendedCfgOnly): view.IntendedCfgOnly,
		string(view.AppliedCfgOnly): view.AppliedCfgOnly, string(view.DiffCfgOnly): view.DiffCfgOnly,
	}
)

// depth returns 0 for unbounded.
func (q query) depth() (int, error) {
	if !q.has("depth") || q["depth"] == "unbounded" {
		return 0, nil
	}
	depth, err := strconv.ParseUint(q["depth"], 10, 16)
	if err != nil || depth == 0 {
		return 0, badRequest("depth is %.40q; use 1 to 65535, or unbounded", q["depth"])
	}
	return int(depth), nil
}
