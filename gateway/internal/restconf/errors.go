package restconf

import (
	"errors"
	"net/http"
	"strings"

	"github.com/opstate/opstate/gateway/internal/document"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/schema"
)

var statuses = map[fault.Code]int{
	fault.Internal:        http.StatusInternalServerError,
	fault.Invalid:         http.StatusBadRequest,
	fault.UnknownPath:     http.StatusBadRequest,
	fault.NotFound:        http.StatusNotFound,
	fault.DataExists:      http.StatusConflict,
	fault.DataMissing:     http.StatusConflict,
	fault.Duplicate:       http.StatusConflict,
	fault.Locked:          http.StatusConflict,
	fault.Precondition:    http.StatusPreconditionFailed,
	fault.RolledBack:      http.StatusInternalServerError,
	fault.Refused:         http.StatusInternalServerError,
	fault.Unavailable:     http.StatusServiceUnavailable,
	fault.Exhausted:       http.StatusConflict,
	fault.OutOfRange:      http.StatusBadRequest,
	fault.Unsupported:     http.StatusNotImplemented,
	fault.Unauthenticated: http.StatusUnauthorized,
	fault.Denied:          http.StatusForbidden,
}

// protocolError is a fault in the use of HTTP, with a status of its own.
type protocolError struct {
	status int
	fault  *fault.Error
}

func (e protocolError) Error() string { return e.fault.Error() }
func (e protocolError) Unwrap() error { return e.fault }

func badRequest(format string, args ...any) error {
	return protocolError{http.StatusBadRequest, fault.New(fault.Invalid, format, args...)}
}

func (x *exchange) notFound() error {
	return protocolError{http.StatusNotFound, fault.New(fault.NotFound, "%.200q is not a resource", x.r.URL.EscapedPath()).
		WithFix("data is under /restconf/data, /restconf/ds and /targets/NAME/restconf")}
}

func statusOf(err error) int {
	if e, ok := errors.AsType[protocolError](err); ok {
		return e.status
	}
	return statuses[fault.From(err).Code]
}

// errors returns the errors container that describes err.
func (x *exchange) errors(err error) document.Node {
	f := fault.From(err)
	errorType := "application"
	_, inProtocol := errors.AsType[protocolError](err)
	switch {
	case f.Tag == "malformed-message":
		errorType = "rpc"
	case inProtocol, f.ErrorTag() == "access-denied", f.Code == fault.Locked:
		errorType = "protocol"
	}
	var info []document.Node
	if f.Session != 0 {
		info = append(info, document.Number("session-id", f.Session))
	}
	if e, ok := errors.AsType[*xmlwire.Error](err); ok {
		info = append(info, document.Text("bad-attribute", e.BadAttribute),
			document.Text("bad-element", e.BadElement), document.Text("bad-namespace", e.BadNamespace))
	}
	var root *schema.Node
	if x.target != nil {
		root = x.target.Schema().Root
	}
	return document.Errors(root, errorType, f, info...)
}

func (x *exchange) fail(err error) {
	if fault.Is(err, fault.Unauthenticated) {
		x.w.Header().Set("WWW-Authenticate", `Basic realm="opstate", charset="UTF-8"`)
	}
	x.sendDocument(statusOf(err), x.errors(err).In(restconfModule))
}

// allow refuses a method that the resource lacks, and answers OPTIONS. It
// reports whether the request is still to be served.
func (x *exchange) allow(methods ...string) (bool, error) {
	for _, method := range methods {
		if method == x.r.Method {
			return true, nil
		}
	}
	allowed := strings.Join(append([]string{http.MethodOptions}, methods...), ", ")
	x.w.Header().Set("Allow", allowed)
	if x.r.Method != http.MethodOptions {
		return false, protocolError{http.StatusMethodNotAllowed,
			fault.New(fault.Unsupported, "this resource does not take %.20s", x.r.Method).WithFix("it takes %s", allowed)}
	}
	if strings.Contains(allowed, http.MethodPatch) {
		x.w.Header().Set("Accept-Patch", string(dataJSON+", "+dataXML+", "+patchJSON+", "+patchXML))
	}
	return false, nil
}
