package restconf

import (
	"net/http"
	"strconv"

	"github.com/opstate/opstate/gateway/internal/document"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/patch"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/tree"
)

// yangPatch makes all the edits of a patch as one change.
func (w *writing) yangPatch() error {
	body, err := w.readBody()
	if err != nil {
		return err
	}
	id, asked, err := body.patch()
	if err != nil {
		return err
	}
	reply := func(status int, result document.Node) {
		w.sendDocument(status, document.Group("yang-patch-status", document.Text("patch-id", id), result).In(patchModule))
	}
	edits := make([]tree.Edit, len(asked))
	for i, ed := range asked {
		if edits[i], err = ed.resolve(w.resource.Path); err != nil {
			reply(statusOf(err), w.editStatus(ed, err))
			return nil
		}
	}
	outcome, err := w.submit(edits...)
	switch {
	case err != nil && !w.checked:
		return err
	case err != nil:
		status := statusOf(err)
		result := w.errors(err)
		if i := culprit(w.before, edits, err); i >= 0 {
			result = w.editStatus(asked[i], err)
			if fault.Is(err, fault.DataMissing) {
				status = http.StatusNotFound // RFC 8072, section 2.2
			}
		}
		reply(status, result)
	case w.options.DryRun:
		return w.sendPlan(outcome.Plan)
	default:
		reply(w.settle(outcome, http.StatusOK), document.Empty("ok"))
	}
	return nil
}

func (w *writing) editStatus(ed patchEdit, err error) document.Node {
	return document.Group("edit-status", document.Entry("edit", document.Text("edit-id", ed.id), w.errors(err)))
}

// culprit returns the index of the edit that failed with that error, or -1 if
// it was the result of them all that was refused.
func culprit(root *tree.Node, edits []tree.Edit, failure error) int {
	for i, ed := range edits {
		var err error
		if root, err = tree.Apply(root, ed); err != nil && err.Error() == failure.Error() {
			return i
		} else if err != nil {
			break
		}
	}
	return -1
}

// sendPlan answers a dry run with what the device would be sent, as a YANG Patch.
func (x *exchange) sendPlan(plan []tree.Edit) error {
	const id = "dry-run"
	var edits []patch.Edit
	add := func(operation string, p tree.Path, ed tree.Edit, where string) {
		header := patch.Header{ID: "edit" + strconv.Itoa(len(edits)+1), Operation: operation, Target: patch.Resource{Path: p}.String(), Where: where}
		edits = append(edits, patch.Edit{Header: header, Path: p, Value: ed.Value, Node: ed.Node})
	}
	for _, ed := range plan {
		switch ed.Op {
		case tree.Reorder:
			for _, key := range ed.Order {
				add("move", ed.Path.Entry(key), ed, "last")
			}
		case tree.Remove:
			add("remove", ed.Path, ed, "")
		case tree.Merge:
			add("merge", ed.Path, ed, "")
		default:
			add("replace", ed.Path, ed, "")
		}
	}
	if x.media.isXML() {
		text := xmlwire.AppendPatch([]byte(`<yang-patch xmlns="`+xmlwire.PatchNamespace+`">`), id, edits, nil)
		x.send(http.StatusOK, string(patchXML), append(text, "</yang-patch>\n"...))
		return nil
	}
	text, err := patch.JSON(id, edits)
	if err == nil {
		x.send(http.StatusOK, string(patchJSON), text)
	}
	return err
}
