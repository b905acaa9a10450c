package restconf

import (
	"cmp"
	"net/http"
	"strings"

	"google.golang.org/grpc/metadata"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/patch"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/translate"
	"github.com/opstate/opstate/translate/request"
)

// warningHeader says why a write was only an apply-warning.
const warningHeader = "opstate-warning"

// writing is a write to one resource.
type writing struct {
	*exchange
	store       storeResource
	resource    patch.Resource
	configState bool // the body is in the with-config-state form
	options     change.Options

	// before is the datastore as the write found it, once its turn has come.
	before  *tree.Node
	existed bool
	checked bool // the resource was there, in the version that the client expected
}

// methods returns those that the resource takes.
func (w *writing) methods(own bool) []string {
	methods := []string{http.MethodGet, http.MethodHead}
	p := w.resource.Path
	s := nodeAt(w.root(), p)
	if own || w.store.writes == "" || !s.Config || (s.Kind == schema.List && !p.Last().Keyed) {
		return methods
	}
	methods = append(methods, http.MethodPut, http.MethodPatch)
	if !s.HoldsValue() {
		methods = append(methods, http.MethodPost)
	}
	if len(p) > 0 {
		methods = append(methods, http.MethodDelete)
	}
	return methods
}

func (x *exchange) root() *schema.Node { return x.target.Schema().Root }

func (x *exchange) write(store storeResource, path string) error {
	mode, err := choose(x.query, "with-config-state", configStateModes)
	if err != nil {
		return err
	}
	w := &writing{exchange: x, store: store, configState: mode != ""}
	if w.configState {
		path = strings.TrimSuffix(path, "/"+schema.CfgIntended)
	}
	own := x.ownData(store, path) != nil
	if !own {
		if w.resource, err = patch.ParseResource(x.root(), nil, path); err != nil {
			return err
		}
	}
	if ok, err := x.allow(w.methods(own)...); !ok {
		return err
	}
	names := []string{"with-config-state"}
	if x.r.Method == http.MethodPut || x.r.Method == http.MethodPost {
		names = append(names, "insert", "point")
	}
	w.options, err = x.changeOptions()
	if err := cmp.Or(x.caller.CheckWrite(x.targetName), x.query.only(names...), err); err != nil {
		return err
	}
	switch {
	case x.r.Method == http.MethodDelete:
		return w.delete()
	case x.r.Method == http.MethodPatch && contentType(x.r).isPatch():
		return w.yangPatch()
	}
	return w.writeBody()
}

// metadata returns the headers as gNMI would have them.
func (x *exchange) metadata() metadata.MD {
	headers := metadata.MD{}
	for name, values := range x.r.Header {
		headers.Append(name, values...)
	}
	return headers
}

func (x *exchange) changeOptions() (change.Options, error) {
	options, _, err := request.ParseWriteOptions(x.r.Context(), x.metadata(), nil)
	return options, err
}

func (w *writing) delete() error {
	op := tree.Delete
	if w.options.Prune {
		op = tree.Remove // what is to go may be the device's own
	}
	ed, err := w.resource.Edit(op, tree.Edit{})
	if err != nil {
		return err
	}
	outcome, err := w.submit(ed)
	if err != nil {
		return err
	}
	return w.acknowledge(outcome, http.StatusNoContent)
}

// writeBody serves PUT, POST and the plain PATCH.
func (w *writing) writeBody() error {
	body, err := w.readBody()
	if err != nil {
		return err
	}
	op := tree.Replace
	written := w.resource
	switch w.r.Method {
	case http.MethodPatch:
		op = tree.Merge
	case http.MethodPost:
		op = tree.Create
	}
	var ed tree.Edit
	if op == tree.Create {
		written, ed, err = body.child(w.resource.Path)
	} else {
		ed, err = body.node(w.resource.Path)
	}
	if err != nil {
		return err
	}
	if ed, err = written.Edit(op, ed); err != nil {
		return err
	}
	if w.query.has("insert") || w.query.has("point") {
		if ed.Insert, err = written.Place(w.root(), nil, w.query["insert"], w.query["point"]); err != nil {
			return err
		}
	}
	outcome, err := w.submit(ed)
	if err != nil {
		return err
	}
	if op == tree.Create || (op == tree.Replace && !w.existed) {
		w.w.Header().Set("Location", w.absolute(w.store.path+written.String()))
		return w.acknowledge(outcome, http.StatusCreated)
	}
	return w.acknowledge(outcome, http.StatusNoContent)
}

func (w *writing) submit(edits ...tree.Edit) (change.Outcome, error) {
	asked := change.Request{Options: w.options}
	if err := asked.Add(w.store.writes, edits...); err != nil {
		return change.Outcome{}, err
	}
	w.existed = true // as far as a repeat of an earlier request knows
	outcome, err := w.target.SetIf(w.r.Context(), asked, w.check)
	w.report(outcome, err)
	return outcome, err
}

// check runs when the write's turn has come, so that nothing can slip between.
func (w *writing) check(s *feed.Snapshot) error {
	config, _ := w.store.config(s)
	w.before = s.Written(w.store.writes)
	w.existed = has(w.before, w.resource)
	if w.r.Method == http.MethodPatch || w.r.Method == http.MethodPost {
		if r := established(w.resource); !has(w.before, r) && !has(s.Intended, r) && !has(s.Effective, r) {
			return fault.From(errNoData(r)).WithFix("create it with PUT")
		}
	}
	err := w.checkPreconditions(s, config, w.resource)
	w.checked = err == nil
	return err
}

// established returns what has to exist for r to be there. A container without
// presence, and a leaf with a default, are there whenever their parent is.
func established(r patch.Resource) patch.Resource {
	for len(r.Path) > 0 && !r.Item.Exists() {
		if s := r.Path.Last().Schema; s.Presence || (s.Kind != schema.Container && !s.Default.Exists()) {
			break
		}
		r.Path = r.Path.Parent()
	}
	return r
}

// report sets the headers that stand for gNMI's trailers.
func (x *exchange) report(outcome change.Outcome, err error) {
	set := func(name, value string) {
		if value != "" {
			x.w.Header().Set(name, strings.Map(printable, value))
		}
	}
	if set(translate.TrailerSyncID, outcome.SyncID); err == nil && outcome.SyncID != "" {
		set(translate.TrailerResult, string(outcome.Result))
		set(warningHeader, outcome.Warning)
	}
}

func printable(r rune) rune {
	if r < ' ' || r == 0x7F {
		return ' '
	}
	return r
}

// acknowledge answers a write that succeeded, with status unless it is only
// accepted, or a dry run.
func (w *writing) acknowledge(outcome change.Outcome, status int) error {
	if w.options.DryRun {
		w.w.Header().Del("Location")
		return w.sendPlan(outcome.Plan)
	}
	w.w.WriteHeader(w.settle(outcome, status))
	return nil
}

// settle announces the resource's new version, and returns the status to send.
func (w *writing) settle(outcome change.Outcome, status int) int {
	if outcome.Result == change.ResultAccepted {
		return http.StatusAccepted
	}
	s := w.target.Snapshot()
	// After a later write, the newest version is not the one that this client knows.
	if config, ok := w.store.config(s); ok && s.LastCommit.SyncID == outcome.SyncID && w.r.Method != http.MethodPost && has(config, w.resource) {
		w.announce(w.version(s, config, w.resource.Path))
	}
	return status
}
