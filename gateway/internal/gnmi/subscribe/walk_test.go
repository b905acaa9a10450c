package subscribe

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/testing/seeded"
	"github.com/opstate/opstate/internal/wire/gnmibytes"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/translate"
)

func shopSchema(t testing.TB) *schema.Node {
	t.Helper()
	s, err := schema.Load(schema.Options{Dirs: []string{"testdata/yang"}})
	if err != nil {
		t.Fatal(err)
	}
	return s.Root
}

// merge lays JSON over /shop, with a device's timestamp.
func merge(t rapid.TB, root *schema.Node, base *tree.Node, time int64, json string) *tree.Node {
	t.Helper()
	edit, err := jsonwire.Decode(root, tree.Path{{Schema: root.Child("shop")}}, []byte(json), jsonwire.Options{Time: time, State: true})
	if err != nil {
		t.Fatalf("%s: %v", json, err)
	}
	return tree.Patch(base, edit)
}

// drawShop draws a tree with every kind of value, and sizes on both sides of a length's first byte.
func drawShop(t *rapid.T, root *schema.Node) *tree.Node {
	text := func() string {
		return strings.Repeat(`é\"`, rapid.SampledFrom([]int{0, 1, 40, 43, 6000}).Draw(t, "length"))
	}
	number := func() int64 { return rapid.Int64().Draw(t, "number") }
	members := []func() string{
		func() string { return fmt.Sprintf(`"name": "%s", "open": %t`, text(), number() > 0) },
		func() string { return fmt.Sprintf(`"favourite": "mango", "tags": ["%s", "b"]`, text()) },
		func() string {
			return fmt.Sprintf(`"till": {"cash": %d, "float": "%d.25"}`, int32(number()), int16(number()))
		},
		func() string { return fmt.Sprintf(`"till": {"drawer": {"coins": "%d"}}`, uint64(number())) },
		func() string { return fmt.Sprintf(`"kinds": {"small": %d, "big": "%d"}`, int8(number()), number()) },
		func() string {
			return `"kinds": {"flag": [null], "blob": "AP8=", "size": "large", "marks": "new cheap"}`
		},
		func() string { return `"kinds": {"mixed": [0, "a"], "extra": {"a": [1]}}` },
		func() string {
			return fmt.Sprintf(`"shelf": [{"row": %d, "fruit": "apple", "label": {"text": "%s"}}]`, uint8(number())%4, text())
		},
		func() string { return fmt.Sprintf(`"queue": [{"customer": "%s"}]`, text()) },
	}
	var n *tree.Node
	for _, i := range rapid.SliceOf(rapid.IntRange(0, len(members)-1)).Draw(t, "members") {
		n = merge(t, root, n, rapid.Int64Range(0, 2).Draw(t, "time"), "{"+members[i]()+"}")
	}
	return n
}

// encodeAll returns the notifications for a difference, each of which must be the protobuf library's own bytes.
func encodeAll(t rapid.TB, f format, origin string, old, now *tree.Node, how pass) []*gnmi.Notification {
	t.Helper()
	var all []*gnmi.Notification
	sel := selection{f, parts{}.with(origin, view.Spec{}, []tree.Path{{}})}
	err := sel.report(func(f *gnmibytes.Frame) error {
		encoded, response := f.Bytes(), &gnmi.SubscribeResponse{}
		if err := (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(encoded, response); err != nil {
			return err
		}
		again, err := proto.MarshalOptions{Deterministic: true}.Marshal(response)
		if !bytes.Equal(encoded, again) {
			t.Fatalf("%v is\n%x, and from the library\n%x", response, encoded, again)
		}
		all = append(all, response.GetUpdate())
		return err
	}, position{roots: []*tree.Node{old}}, position{roots: []*tree.Node{now}}, how)
	if err != nil {
		t.Fatal(err)
	}
	return all
}

func TestBytesEqualTheProtobufLibrarys(t *testing.T) {
	root := shopSchema(t)
	seeded.Check(t, func(t *rapid.T) {
		old, now := drawShop(t, root), drawShop(t, root)
		names := rapid.SampledFrom([]string{"", "a"})
		f := format{label: names.Draw(t, "target"), encoding: rapid.SampledFrom(gnmiwire.Encodings()).Draw(t, "encoding")}
		origin, how := names.Draw(t, "origin"), pass{clock: clock{now: 1 << 60}, coalesced: true}
		describe := func(time int64, p *gnmi.Path, v *gnmi.TypedValue, duplicates uint32) string {
			return fmt.Sprint(time, p.Target, translate.PathString(p), prototext.Format(v), duplicates)
		}

		var got, want []string
		for _, n := range encodeAll(t, f, origin, old, now, how) {
			for _, u := range n.Update {
				if p := translate.JoinPath(n.Prefix, u.Path); p.Elem[1].Name != "queue" {
					p.Target = n.GetPrefix().GetTarget()
					got = append(got, describe(n.Timestamp, p, u.Val, u.Duplicates))
				}
			}
		}
		tree.DiffLeaves(old, now, func(p tree.Path, c tree.LeafChange) {
			if c.New.Exists() && p[1].Schema.Name != "queue" { // which a new order sends again
				path := &gnmi.Path{Target: f.label, Origin: origin, Elem: gnmiwire.Elems(p)}
				skipped := max(c.New.Version, c.Old.Version+1) - c.Old.Version - 1
				want = append(want, describe(how.of(c.New), path, gnmiwire.Value(c.Schema, c.New.Value, f.encoding), skipped))
			}
		})
		if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func TestPrefixIsTheCommonParentWhereThatSavesBytes(t *testing.T) {
	root := shopSchema(t)
	for json, want := range map[string][]string{
		`{"till": {"cash": 1}}`:                             {"/"},
		`{"till": {"cash": 1, "float": "1.0"}}`:             {"/shop/till"},
		`{"name": "a", "till": {"cash": 1}}`:                {"/shop"},
		`{"route": {"van": "a", "stop": [{"town": "b"}]}}`:  {"/shop/route"},
		`{"visit": [{"guest": "a"}, {"guest": "b"}]}`:       {"/"},
		`{"queue": [{"customer": "a"}, {"customer": "b"}]}`: {"/shop"},
	} {
		var got []string
		for _, n := range encodeAll(t, format{}, "", nil, merge(t, root, nil, 1, json), pass{}) {
			got = append(got, translate.PathString(n.Prefix))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s has the prefixes %v, want %v", json, got, want)
		}
	}
}

func TestChangedKeylessListIsReplaced(t *testing.T) {
	root := shopSchema(t)
	old := merge(t, root, nil, 1, `{"visit": [{"guest": "a"}, {"guest": "b"}]}`)
	got := encodeAll(t, format{}, "", old, merge(t, root, nil, 1, `{"visit": [{"guest": "a"}]}`), pass{clock: clock{now: 1}})
	if len(got) != 1 || len(got[0].Delete) != 1 || len(got[0].Update) != 1 || string(got[0].Update[0].Val.GetJsonVal()) != `[{"guest":"a"}]` {
		t.Errorf("got %v", got)
	}
}

func TestIndexWakesOnlyThoseWhosePathsChanged(t *testing.T) {
	root := shopSchema(t)
	paths := []string{"/", "/shop/name", "/shop/till", "/shop/shelf", "/shop/shelf/label", "/shop/shelf[row=1]", "/shop/shelf[row=2][fruit=apple]/label/text"}
	seeded.Check(t, func(t *rapid.T) {
		var index trie[int]
		var asked []tree.Path
		for i, path := range rapid.SliceOf(rapid.SampledFrom(paths)).Draw(t, "paths") {
			patterns, err := gnmiwire.ParsePatterns(root, path)
			if err != nil {
				t.Fatal(err)
			}
			asked = append(asked, patterns[0])
			index.add(patterns[0], i)
		}
		old := drawShop(t, root)
		row := rapid.IntRange(0, 3).Draw(t, "row")
		now := merge(t, root, old, 0, fmt.Sprintf(`{"shelf": [{"row": %d, "fruit": "apple", "label": {"text": "new"}}]}`, row))
		for i, p := range asked {
			woken, changed := false, false
			index.touched(tree.NodeChange{Old: old, New: now}, func(owner int) { woken = woken || owner == i })
			tree.DiffLeaves(old, now, func(leaf tree.Path, _ tree.LeafChange) { changed = changed || p.Covers(leaf) })
			if woken != changed {
				t.Fatalf("%s: woken is %t, changed is %t", p, woken, changed)
			}
			index.remove(p, i)
		}
		if !index.empty() {
			t.Fatal("the index keeps branches that no one owns")
		}
	})
}
