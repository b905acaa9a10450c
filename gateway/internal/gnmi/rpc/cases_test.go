package rpc_test

import (
	"bytes"
	"encoding/json"
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

type caseStep struct {
	Set *struct {
		Delete          []casePath
		Replace, Update []caseUpdate
	}
	Get  casePath
	Want json.RawMessage
	Code string
	Or   []string
}

type caseUpdate struct {
	Path        casePath
	JSON, Typed json.RawMessage
	IETF        json.RawMessage `json:"json_ietf"`
}

// casePath holds names, or objects with a name and a key.
type casePath []json.RawMessage

func (p casePath) path(t *testing.T) *gnmi.Path {
	t.Helper()
	path := &gnmi.Path{}
	for _, raw := range p {
		elem := &gnmi.PathElem{}
		if json.Unmarshal(raw, &elem.Name) != nil {
			must(t, protojson.Unmarshal(raw, elem))
		}
		path.Elem = append(path.Elem, elem)
	}
	return path
}

func updates(t *testing.T, all []caseUpdate) (out []*gnmi.Update) {
	t.Helper()
	for _, u := range all {
		val := &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: u.IETF}}
		if u.JSON != nil {
			val.Value = &gnmi.TypedValue_JsonVal{JsonVal: u.JSON}
		} else if u.Typed != nil {
			must(t, protojson.Unmarshal(u.Typed, val))
		}
		out = append(out, &gnmi.Update{Path: u.Path.path(t), Val: val})
	}
	return out
}

func (s caseStep) run(t *testing.T, c *gatewaytest.Client) (value []byte, err error) {
	t.Helper()
	if s.Set != nil {
		req := &gnmi.SetRequest{Replace: updates(t, s.Set.Replace), Update: updates(t, s.Set.Update)}
		for _, p := range s.Set.Delete {
			req.Delete = append(req.Delete, p.path(t))
		}
		_, err := c.GNMI.Set(t.Context(), req)
		return nil, err
	}
	reply, err := c.GNMI.Get(t.Context(), &gnmi.GetRequest{
		Path: []*gnmi.Path{s.Get.path(t)}, Type: gnmi.GetRequest_CONFIG, Encoding: gnmi.Encoding_JSON_IETF,
	})
	if err != nil {
		return nil, err
	}
	return reply.GetNotification()[0].GetUpdate()[0].GetVal().GetJsonIetfVal(), nil
}

func generic(t *testing.T, data []byte) (v any) {
	t.Helper()
	d := json.NewDecoder(bytes.NewReader(data))
	d.UseNumber()
	must(t, d.Decode(&v))
	return v
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// TestCases runs exchanges of kinds that other YANG servers have got wrong.
// Their expectations are model-labelled from the RFCs.
func TestCases(t *testing.T) {
	data, err := os.ReadFile("testdata/cases/set-get.json")
	must(t, err)
	var cases []struct {
		ID    string
		Steps []caseStep
	}
	must(t, json.Unmarshal(data, &cases))
	for _, c := range cases {
		t.Run(c.ID, func(t *testing.T) {
			t.Parallel()
			g := gatewaytest.Start(t, config(t, "sim1=cases"))
			for i, step := range c.Steps {
				got, err := step.run(t, g.Client)
				switch {
				case step.Want == nil && !slices.Contains(append(step.Or, step.Code), status.Code(err).String()):
					t.Fatalf("step %d: got %v, want %s", i+1, err, step.Code)
				case step.Want != nil && (err != nil || !reflect.DeepEqual(generic(t, got), generic(t, step.Want))):
					t.Fatalf("step %d: got %s, %v; want %s", i+1, got, err, step.Want)
				}
			}
		})
	}
}
