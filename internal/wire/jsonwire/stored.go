package jsonwire

import (
	"encoding/json"
	"strings"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// This file has what differs in the JSON of the store.

// storedAnydata is an anydata value that has XML. So is one whose JSON could be taken for this.
type storedAnydata struct {
	XML  string          `json:"@opstate-xml"`
	JSON json.RawMessage `json:"json"`
}

const storedAnydataStart = `{"@opstate-xml":`

func appendStoredAnydata(dst []byte, v schema.Value) []byte {
	text, xml := v.Anydata()
	if xml == "" && !strings.HasPrefix(text, storedAnydataStart) {
		return append(dst, text...)
	}
	dst = AppendString(append(dst, storedAnydataStart...), xml)
	return append(append(append(dst, `,"json":`...), text...), '}')
}

func readStoredAnydata(text string) schema.Value {
	var stored storedAnydata
	if !strings.HasPrefix(text, storedAnydataStart) || json.Unmarshal([]byte(text), &stored) != nil || stored.JSON == nil {
		return schema.AnydataValue(text, "")
	}
	return schema.AnydataValue(string(stored.JSON), stored.XML)
}

// checkUnchanged refuses a stored value that its leaf's type reads as another than it was.
// A type may be widened, as from a number to a larger one, or to a string.
func (d *decoder) checkUnchanged(s *schema.Node, in schema.Input, v schema.Value) *fault.Error {
	isSame := true
	switch in.Form {
	case schema.FormBool:
		isSame = v.Kind == schema.Bool
	case schema.FormString, schema.FormNumber:
		isSame = (v.Kind.CanBeRespelt() && d.Respelt != nil) || v.Kind == schema.Bits || v.String() == in.Text || v.String() == in.Text+".0"
	default:
	}
	if isSame {
		return nil
	}
	if s.Concealed() {
		return fault.New(fault.Invalid, "its type would now read the value as another")
	}
	return fault.New(fault.Invalid, "its type would now read %s as %q", in, v)
}

// loseList tells of the entries, if it had any, of the member at start, which was skipped for err.
func (d *decoder) loseList(err *fault.Error, start int) {
	s := scanner{data: d.data, pos: start, maxDepth: d.maxDepth}
	if s.name(); d.SkippedEntries == nil || s.peek() != '[' {
		return
	}
	n := 0
	for more := s.open(']'); more; more = s.more(']') {
		s.skip()
		n++
	}
	d.SkippedEntries(err, n)
}

// loseEntry tells of the entry that has just been skipped.
func (d *decoder) loseEntry(list *schema.Node) {
	if d.SkippedEntries != nil {
		d.trail[len(d.trail)-1] = place{Step: tree.Step{Schema: list}}
		d.SkippedEntries(d.locate(fault.New(fault.Invalid, "an entry is left out")), 1)
	}
}
