package restconf

import (
	"bytes"
	"cmp"
	"net/http"

	"github.com/opstate/opstate/gateway/internal/document"
	"github.com/opstate/opstate/internal/fault"
)

// operation serves the two operations that the candidate datastore needs.
func (x *exchange) operation(path string) error {
	name, rest := firstSegment(path)
	if path == "" {
		return x.listOperations()
	}
	if rest != "" || (name != "ietf-netconf:commit" && name != "ietf-netconf:discard-changes") {
		return fault.New(fault.NotFound, "there is no operation %.80q", name).WithFix("GET %s/operations lists them", x.api)
	}
	if ok, err := x.allow(http.MethodPost); !ok {
		return err
	}
	options, err := x.changeOptions()
	if err := cmp.Or(x.caller.CheckWrite(x.targetName), x.query.only(), err); err != nil {
		return err
	}
	if input, err := x.body(); err != nil {
		return err
	} else if len(bytes.Trim(input, "{} \t\r\n")) > 0 {
		return badRequest("%s takes no input here; send no body", name)
	}
	w := &writing{exchange: x, options: options}
	if name == "ietf-netconf:discard-changes" {
		if !options.DryRun {
			err = x.target.Discard(options.Caller)
		}
		if err == nil {
			x.w.WriteHeader(http.StatusNoContent)
		}
		return err
	}
	outcome, err := x.target.Commit(x.r.Context(), options)
	if x.report(outcome, err); err != nil {
		return err
	}
	return w.acknowledge(outcome, http.StatusNoContent)
}

func (x *exchange) listOperations() error {
	if ok, err := x.readOnly(); !ok {
		return err
	}
	if err := x.checkAcceptable(); err != nil {
		return err
	}
	x.sendDocument(http.StatusOK, document.Group("operations",
		document.Empty("commit").In(netconfModule), document.Empty("discard-changes").In(netconfModule)).In(restconfModule))
	return nil
}
