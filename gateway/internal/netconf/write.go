package netconf

import (
	"cmp"
	"context"

	"github.com/opstate/opstate/gateway/internal/notify"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/tree"
)

// options reads sync-behavior, for a write to ds.
func (s *session) options(in input, ds datastore.Name) (change.Options, error) {
	behavior, err := in.enum("sync-behavior", "sync", "async")
	if behavior != "" && ds != datastore.Running && ds != datastore.Ephemeral {
		err = refusal("unknown-element", "sync-behavior", "<sync-behavior> is for writes that reach the device, and one to %s does not", ds)
	}
	return change.Options{Caller: s.caller(), Async: behavior == "async"}, err
}

// written is the reply to a write. It says more than ok only to a client that gave sync-behavior.
func written(out []byte, in input, outcome change.Outcome, err error) ([]byte, error) {
	out, err = ok(out, err)
	switch behavior := in.Child("sync-behavior").Value(); {
	case behavior == "async" && outcome.SyncID != "":
		out = append(xmlwire.AppendText(open(out, "sync-id", notify.OpstateModule.Namespace), outcome.SyncID), "</sync-id>"...)
	case behavior == "sync" && outcome.Result == change.ResultWarning:
		out = append(open(out, "apply-warning", notify.OpstateModule.Namespace), "</apply-warning>"...)
	}
	return out, err
}

func (s *session) editConfig(ctx context.Context, in input, out []byte) ([]byte, error) {
	ds, err := in.datastore("target", editable...)
	if err != nil {
		return nil, err
	}
	o, errOptions := s.options(in, ds)
	test, errTest := in.enum("test-option", "test-then-set", "set", "test-only")
	onError, errOnError := in.enum("error-option", "stop-on-error", "continue-on-error", "rollback-on-error")
	if err := cmp.Or(errOptions, errTest, errOnError); err != nil {
		return nil, err
	}
	o.DryRun = test == "test-only"
	if onError != "rollback-on-error" {
		o.OnError = cmp.Or(change.ErrorOption(onError), change.StopOnError)
	}
	outcome, err := s.edit(ctx, in, ds, o)
	return written(out, in, outcome, err)
}

func (s *session) editData(ctx context.Context, in input, out []byte) ([]byte, error) {
	ds, err := in.datastore("datastore", editable...)
	if err == nil {
		_, err = s.edit(ctx, in, ds, change.Options{Caller: s.caller()})
	}
	return ok(out, err)
}

func (s *session) edit(ctx context.Context, in input, ds datastore.Name, o change.Options) (change.Outcome, error) {
	config, errConfig := in.required("config")
	mode, errMode := configStateMode(in)
	if err := cmp.Or(errConfig, errMode); err != nil {
		return change.Outcome{}, err
	}
	edits, err := xmlwire.Edits(s.target.Schema().Root, config, in.Child("default-operation").Value(), xmlwire.Options{ConfigState: mode != ""})
	if err != nil {
		return change.Outcome{}, err
	}
	if len(edits) == 0 {
		edits = []tree.Edit{{Op: tree.Merge}} // an edit of nothing still meets the locks, and gets a sync-id
	}
	r := change.Request{Options: o}
	if err := r.Add(ds, edits...); err != nil {
		return change.Outcome{}, err
	}
	return s.target.Set(ctx, r)
}

// inlineConfig returns the configuration that the source holds in place of a datastore's name, if it does.
func (s *session) inlineConfig(in input) (config *tree.Node, inline bool, err error) {
	e := in.Child("source").Child("config")
	if e == nil {
		return nil, false, nil
	}
	ed, err := xmlwire.Decode(s.target.Schema().Root, nil, e, xmlwire.Options{})
	return ed.Node, true, err
}

func (s *session) copyConfig(ctx context.Context, in input, out []byte) ([]byte, error) {
	dst, err := in.datastore("target", writable...)
	if err != nil {
		return nil, err
	}
	o, errOptions := s.options(in, dst)
	_, errDefaults := withDefaults(in) // RFC 6243 has it make no difference between datastores
	config, inline, errConfig := s.inlineConfig(in)
	if err := cmp.Or(errOptions, errDefaults, errConfig); err != nil {
		return nil, err
	}
	if inline {
		outcome, err := s.target.Load(ctx, config, dst, o)
		return written(out, in, outcome, err)
	}
	src, err := in.datastore("source")
	if err != nil {
		return nil, err
	}
	outcome, err := s.target.Copy(ctx, src, dst, o)
	return written(out, in, outcome, err)
}

func (s *session) deleteConfig(ctx context.Context, in input, out []byte) ([]byte, error) {
	ds, errTarget := in.datastore("target", datastore.Startup, datastore.Ephemeral)
	_, errMode := configStateMode(in)
	err := cmp.Or(errTarget, errMode)
	if err == nil {
		_, err = s.target.Load(ctx, nil, ds, change.Options{Caller: s.caller()})
	}
	return ok(out, err)
}

func (s *session) validate(_ context.Context, in input, out []byte) ([]byte, error) {
	config, inline, err := s.inlineConfig(in)
	if !inline {
		var ds datastore.Name
		ds, err = in.datastore("source", datastore.Running, datastore.Candidate, datastore.Startup, datastore.Intended)
		config = s.target.Snapshot().Written(ds)
	}
	if err != nil {
		return nil, err
	}
	return ok(out, s.target.Validate(config))
}

func (s *session) lock(_ context.Context, in input, out []byte) ([]byte, error) {
	ds, err := in.datastore("target")
	if err != nil {
		return nil, err
	}
	return ok(out, s.target.Lock(ds, s.caller()))
}

func (s *session) unlock(_ context.Context, in input, out []byte) ([]byte, error) {
	ds, err := in.datastore("target", writable...)
	if err != nil {
		return nil, err
	}
	return ok(out, s.target.Unlock(ds, s.id))
}
