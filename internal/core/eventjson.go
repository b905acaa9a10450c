package core

import (
	"encoding/json"
	"strconv"

	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/wire/jsonwire"
)

// Every change stores three events, so they are written without reflection.
// encoding/json reads them, and a test holds the two to the same fields.

func (r *Record) pair() store.Pair {
	o := openObject(384).number("seq", int64(r.Seq)).text("sync-id", r.SyncID).text("phase", string(r.Phase)).
		caller(r.Caller).text("app-tag", r.AppTag).text("operation", r.Operation).
		text("source", string(r.Source)).text("destination", string(r.Destination)).flag("async", r.Async).
		number("received", r.Received).number("completed", r.Completed).number("changed", int64(r.Changed)).texts("edits", r.Edits).
		text("result", string(r.Result)).text("warning", r.Warning).flag("rolled-back", r.RolledBack).
		text("error-tag", r.ErrorTag).text("error-path", r.ErrorPath).text("error-message", r.ErrorMessage).
		text("fingerprint", r.Fingerprint).text("on-error", string(r.OnError)).flag("prune", r.Prune).flag("adopts", r.Adopts).
		text("leader", r.Leader).text("confirm-id", r.ConfirmID).number("body-size", int64(r.BodySize))
	return store.Pair{Key: seqKey(changeKeys, r.Seq), Value: append(o, '}')}
}

func (a *Attempt) pair() store.Pair {
	o := openObject(224).number("seq", int64(a.Seq)).number("time", a.Time).text("sync-id", a.SyncID).text("cause", a.Cause).
		caller(a.Caller).text("app-tag", a.AppTag).text("source", string(a.Source)).text("destination", string(a.Destination)).
		text("result", string(a.Result)).number("omitted", int64(a.Omitted))
	if len(a.Objects) > 0 {
		objects, _ := json.Marshal(a.Objects) // strings and a bool cannot fail
		o = append(o.name("objects"), objects...)
	}
	return store.Pair{Key: seqKey(attemptKeys, a.Seq), Value: append(o, '}')}
}

// object is a JSON object that is yet to be closed. Its methods add a member, unless the value is zero.
type object []byte

func openObject(room int) object { return append(make(object, 0, room), '{') }

func (o object) name(name string) object {
	if o[len(o)-1] != '{' {
		o = append(o, ',')
	}
	return append(append(append(o, '"'), name...), '"', ':')
}

func (o object) text(name, v string) object {
	if v == "" {
		return o
	}
	return jsonwire.AppendString(o.name(name), v)
}

func (o object) texts(name string, all []string) object {
	if len(all) == 0 {
		return o
	}
	o = append(o.name(name), '[')
	for _, v := range all {
		o = append(jsonwire.AppendString(o, v), ',')
	}
	return append(o[:len(o)-1], ']')
}

func (o object) number(name string, v int64) object {
	if v == 0 {
		return o
	}
	return strconv.AppendInt(o.name(name), v, 10)
}

func (o object) flag(name string, v bool) object {
	if !v {
		return o
	}
	return append(o.name(name), "true"...)
}

func (o object) caller(c Caller) object {
	o = append(o.name("caller"), '{')
	return append(o.text("user", c.User).text("host", c.Host).number("session", int64(c.Session)), '}')
}
