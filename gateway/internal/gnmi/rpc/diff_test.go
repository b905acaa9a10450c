package rpc_test

import (
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"pgregory.net/rapid"

	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/testing/seeded"
	"github.com/opstate/opstate/internal/testing/wiretest"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/wire/patch"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
)

func TestADiffInEachFormatTurnsOneDatastoreIntoTheOther(t *testing.T) {
	t.Parallel()
	s, g := wiretest.Schema(t), gatewaytest.Start(t, config(t, "sim1=shop"))
	seeded.Check(t, func(t *rapid.T) {
		check := func(err error) {
			if err != nil {
				t.Fatal(err)
			}
		}
		diff := func(format opstatev1.DiffFormat) *opstatev1.DiffResponse {
			reply, err := g.Opstate.Diff(g.Context(), &opstatev1.DiffRequest{Source: "running", Destination: "candidate", Format: format})
			check(err)
			return reply
		}
		a, b := wiretest.Config(t, s), wiretest.Config(t, s)
		arrives := func(how string, got *tree.Node, err error) {
			if differences := wiretest.Differences(got, b); err != nil || differences != "" {
				t.Fatalf("%s: %v; still differs at\n%s", how, err, differences)
			}
		}
		_, err := g.GNMI.Set(g.Context(), &gnmi.SetRequest{Replace: []*gnmi.Update{
			{Path: gatewaytest.Path("running:/"), Val: gnmiwire.Subtree(a, gnmi.Encoding_JSON_IETF)},
			{Path: gatewaytest.Path("candidate:/"), Val: gnmiwire.Subtree(b, gnmi.Encoding_JSON)},
		}})
		check(err)

		got, err := applyPatch(s.Root, a, diff(opstatev1.DiffFormat_DIFF_FORMAT_YANG_PATCH).GetYangPatch())
		arrives("YANG Patch", got, err)
		got, err = applyEditConfig(s.Root, a, diff(opstatev1.DiffFormat_DIFF_FORMAT_EDIT_CONFIG).GetEditConfig())
		arrives("edit-config", got, err)

		_, err = g.GNMI.Set(g.Context(), diff(opstatev1.DiffFormat_DIFF_FORMAT_GNMI).GetSetRequest())
		check(err)
		for _, origin := range []string{"running", "sim-hardware"} {
			text, err := g.Get(origin + ":/")
			check(err)
			ed, err := jsonwire.Decode(s.Root, nil, []byte(text), jsonwire.Options{})
			arrives("SetRequest, in "+origin, ed.Node, err)
		}
	})
}

func applyPatch(root *schema.Node, to *tree.Node, document string) (*tree.Node, error) {
	p, err := patch.ParseJSON([]byte(document))
	if err != nil {
		return nil, err
	}
	edits := make([]tree.Edit, len(p.Edits))
	for i, e := range p.Edits {
		if edits[i], err = e.Edit(root, nil, jsonwire.Options{}); err != nil {
			return nil, err
		}
	}
	return tree.Apply(to, edits...)
}

func applyEditConfig(root *schema.Node, to *tree.Node, document string) (*tree.Node, error) {
	element, err := xmlwire.Parse([]byte(document), limits.Default())
	if err != nil {
		return nil, err
	}
	edits, err := xmlwire.Edits(root, element.Children[1], "", xmlwire.Options{})
	if err != nil {
		return nil, err
	}
	return tree.Apply(to, edits...)
}
