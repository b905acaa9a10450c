package restconf

import (
	"crypto/rand"
	"fmt"
	"hash/maphash"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"
	"weak"

	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/patch"
	"github.com/opstate/opstate/internal/yang/tree"
)

// tagger gives entity-tags at a cost that does not depend on a resource's size.
// Trees share all that an edit leaves alone, so a node that is the same
// pointer has the same content, and its tag lives as long as it does.
type tagger struct {
	seed maphash.Seed
	tags sync.Map // weak.Pointer[tree.Node] to string
}

func (t *tagger) of(root *tree.Node, p tree.Path) string {
	if p.AtValue() { // seeded, so that it says nothing of a secret
		return fmt.Sprintf("%016x", maphash.Comparable(t.seed, root.LeafAt(p).Value))
	}
	n := root.At(p)
	if n == nil {
		return "none"
	}
	key := weak.Make(n)
	tag, known := t.tags.LoadOrStore(key, rand.Text())
	if !known {
		runtime.AddCleanup(n, func(key weak.Pointer[tree.Node]) { t.tags.Delete(key) }, key)
	}
	return tag.(string)
}

// version is what conditional requests are judged against.
type version struct {
	tag      string
	modified time.Time // of the whole datastore; zero if that is not known
}

func (x *exchange) version(s *feed.Snapshot, config *tree.Node, p tree.Path) version {
	v := version{tag: x.tagger.of(config, p)}
	var last int64
	if n := len(s.Completed); n > 0 {
		last = s.Completed[n-1].Completed
	}
	// A change that is under way may yet be rolled back, within the same second.
	if last > 0 && len(s.Unfinished) == 0 && (config == s.Running || config == s.Intended) {
		v.modified = time.Unix(0, last).Truncate(time.Second)
	}
	return v
}

// etag differs between the encodings, as RFC 8040 asks.
func (v version) etag(m media) string {
	if m.isXML() {
		return `"` + v.tag + `-xml"`
	}
	return `"` + v.tag + `"`
}

func (x *exchange) announce(v version) {
	x.w.Header().Set("ETag", v.etag(x.media))
	if !v.modified.IsZero() {
		x.w.Header().Set("Last-Modified", v.modified.UTC().Format(http.TimeFormat))
	}
}

// lists reports whether a header has one of the tags.
func lists(r *http.Request, header string, tags ...string) bool {
	for item := range strings.SplitSeq(strings.Join(r.Header.Values(header), ","), ",") {
		for _, tag := range tags {
			if strings.TrimSpace(item) == tag {
				return true
			}
		}
	}
	return false
}

// checkPreconditions refuses a write that the client meant for another version,
// in whichever encoding it read that.
func (x *exchange) checkPreconditions(s *feed.Snapshot, config *tree.Node, r patch.Resource) error {
	if !slices.ContainsFunc([]string{"If-Match", "If-None-Match", "If-Unmodified-Since"}, func(name string) bool { return x.r.Header.Get(name) != "" }) {
		return nil
	}
	v := x.version(s, config, r.Path)
	current := []string{v.etag(dataJSON), v.etag(dataXML)}
	if has(config, r) {
		current = append(current, "*")
	}
	var stale bool
	if x.r.Header.Get("If-Match") != "" {
		stale = !lists(x.r, "If-Match", current...)
	} else if since, err := http.ParseTime(x.r.Header.Get("If-Unmodified-Since")); err == nil {
		stale = v.modified.IsZero() || v.modified.After(since)
	}
	if stale || lists(x.r, "If-None-Match", current...) {
		x.announce(v)
		return protocolError{http.StatusPreconditionFailed,
			fault.New(fault.Precondition, "the resource is not as the request's conditions expect").WithFix("read it again")}
	}
	return nil
}

func (x *exchange) clientHas(v version) bool {
	if x.r.Header.Get("If-None-Match") != "" {
		return lists(x.r, "If-None-Match", "*", v.etag(x.media), "W/"+v.etag(x.media))
	}
	since, err := http.ParseTime(x.r.Header.Get("If-Modified-Since"))
	return err == nil && !v.modified.IsZero() && !v.modified.After(since)
}
