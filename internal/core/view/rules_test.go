package view

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

const mirroring = `module m { namespace "urn:m"; prefix m;
	grouping both { leaf a { type string; } leaf b { type string; } }
	grouping pair {
		container config { uses both; }
		container state { config false; uses both; leaf up { type string; } container counters { leaf in { type string; } } }
	}
	container top {
		uses pair;
		leaf plain { type string; }
		list port { key name; leaf name { type string; } uses pair;
			container on { presence "on"; uses pair; }
			container timers { uses pair; }
			list bare { key name; leaf name { type string; } leaf plain { type string; } }
		}
	}
}`

func TestJoiningAgreesWithPlacingEachLeaf(t *testing.T) {
	model, err := schema.Compile(mirroring)
	if err != nil {
		t.Fatal(err)
	}
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(all ...string) string { return all[random.IntN(len(all))] }
	for range 40 {
		var memo tree.Memo
		var in [3]*tree.Node
		for step := range 150 {
			i, text := random.IntN(3), pick("top", "top/port", "top/port", "top/port/on", "top/port/timers")
			if i == 2 {
				text += pick("/state/up", "/state/counters/in")
			} else if text += pick("/config/a", "/config/b"); random.IntN(6) == 0 {
				text = pick("top/plain", "top/port/bare/plain")
			}
			var p tree.Path
			for s, names := model.Root, strings.Split(text, "/"); len(names) > 0; names = names[1:] {
				s = s.Child(names[0])
				if p = p.Child(s); s.Kind == schema.List {
					p = p.Entry(tree.Key(pick("1", "2", "3", "4")))
				}
			}
			switch n := random.IntN(12); {
			case n == 0 && i < 2:
				in[i] = in[1-i]
			case n < 4:
				in[i] = tree.NewEditor().Remove(in[i], p[:1+random.IntN(len(p))])
			default:
				in[i] = tree.NewEditor().Put(in[i], p, schema.Text(fmt.Sprint(step)), 0)
			}
			got, want := json(memo.Of(joinRule, in[:]...)), json(placed(in[0], in[1], in[2]))
			if got != want {
				t.Fatalf("joining %s\n%s\n%s\n got %s\nwant %s", json(in[0]), json(in[1]), json(in[2]), got, want)
			}
		}
	}
}

func TestStateInOneCaseHidesNoConfigurationInAnother(t *testing.T) {
	model, err := schema.Compile(strings.Replace(mirroring, "leaf plain", "choice c { container x { uses pair; } container y { uses pair; } } leaf plain", 1))
	if err != nil {
		t.Fatal(err)
	}
	decode := func(text string) *tree.Node {
		ed, err := jsonwire.Decode(model.Root, nil, []byte(text), jsonwire.Options{})
		if err != nil {
			t.Fatal(err)
		}
		return ed.Node
	}
	got := json(joinRule.Of(decode(`{"top":{"x":{"config":{"a":"new"}}}}`), decode(`{"top":{"y":{"config":{"a":"old"}}}}`), nil))
	if want := `{"top":{"x":{"config":{"a":"new"}},"y":{"state":{"a":"old"}}}}`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func placed(config, effective, state *tree.Node) *tree.Node {
	all := tree.Overlay.Of(config, state)
	effective.Walk(nil, func(p tree.Path, leaf tree.Leaf) bool {
		if mirror := p.Last().Schema.Mirror; mirror != nil {
			all = tree.NewEditor().Put(all, p[:len(p)-2].Child(mirror.Parent).Child(mirror), leaf.Value, 0)
		}
		return true
	})
	return all
}

func json(n *tree.Node) string { return string(jsonwire.Append(nil, n, jsonwire.Format{})) }
