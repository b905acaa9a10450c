package xpath

import (
	"slices"
	"strings"
	"testing"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

const module = `module shop { yang-version 1.1; namespace "urn:shop"; prefix s;
  identity food; identity fruit { base food; } identity apple { base fruit; }
  container shop {
    leaf name { type string; }
    list item { key id; ordered-by user;
      leaf id { type uint8; } leaf kind { type identityref { base food; } } leaf price { type decimal64 { fraction-digits 2; } } }
    list shelf { key "kind row"; leaf kind { type identityref { base food; } } leaf row { type string; } }
    leaf-list tag { type string; ordered-by user; }
    leaf best { type leafref { path "../item/id"; } }
    leaf pointer { type instance-identifier; }
    leaf size { type enumeration { enum big { value 9; } } }
    leaf days { type bits { bit mon; bit tue; } }
    leaf div { type uint8; }
    leaf till { type uint8; config false; }
  } }`

const data = `{"shop":{"name":" a  shop ","item":[{"id":3,"kind":"apple","price":"1.5"},{"id":1,"kind":"fruit","price":"2.25"},{"id":2}],
  "shelf":[{"kind":"apple","row":"x"},{"kind":"apple","row":"y"}],"tag":["z","y"],"best":1,"pointer":"/shop:shop/item[id='3']/price",
  "size":"big","days":"tue","div":6,"till":7}}`

func shop(t testing.TB) (*schema.Schema, *Item, func(string) *schema.Module) {
	s, err := schema.Compile(module)
	if err != nil {
		t.Fatal(err)
	}
	ed, err := jsonwire.Decode(s.Root, nil, []byte(data), jsonwire.Options{State: true})
	if err != nil {
		t.Fatal(err)
	}
	resolve := func(prefix string) *schema.Module {
		return map[string]*schema.Module{"p": s.ModuleByName("shop")}[prefix]
	}
	top := s.Root.Child("shop")
	return s, Root(s.Root, ed.Node).Branch(top, "", ed.Node.Child(top)), resolve
}

// results pairs expressions with their values at /shop. Nodes are shown by their texts.
var results = [][2]string{
	{"1 + 2 * 3 - -4", "11"}, {"7 mod -2", "1"}, {"1 div 0", "Infinity"}, {"0 div 0", "NaN"}, {"-0", "0"}, {".5 + 1.", "1.5"},
	{"div div div", "1"}, {"div * div", "36"}, {"count(*) * 2", "28"}, {"1 < 2 < 3", "true"}, {"3 > 2 > 1", "false"},
	{"1 or 0 and 0", "true"}, {"'1.0' = 1", "true"}, {"'1.0' = '1'", "false"}, {"true() = 'x'", "true"}, {"nothing = false()", "true"},
	{"nothing != 1", "false"}, {"item/id != 1", "true"}, {"item/id > item/price", "true"}, {"2 > true()", "true"},
	{"number('1e3')", "NaN"}, {"number(' -2 ')", "-2"}, {"round(-1.5)", "-1"}, {"round(2.5)", "3"}, {"floor(-1.5) + ceiling(1.1)", "0"},
	{"sum(item/price)", "3.75"}, {"normalize-space(name)", "a shop"}, {"string-length('añb')", "3"}, {"concat(1, true(), tag)", "1truez"},
	{"substring('12345', 1.5, 2.6)", "234"}, {"substring('12345', 0 div 0)", ""}, {"substring('12345', -42, 1 div 0)", "12345"},
	{"substring-before('a/b/c', '/')", "a"}, {"substring-after('a/b/c', '/')", "b/c"}, {"translate('--aab', 'aba-', 'ABC')", "AAB"},
	{"starts-with(size, 'b') and contains(size, 'ig')", "true"}, {"string(item[1])", "3shop:apple1.5"},
	{"local-name()", "shop"}, {"name(item)", "s:item"}, {"namespace-uri(item)", "urn:shop"}, {"name(/)", ""}, {"lang('en') or id('x') or @a", "false"},

	{"item/id", "3 1 2"}, {"item[last()]/id", "2"}, {"item[position() < 3][2]/id", "1"}, {"(item/id)[2]", "1"}, {"//id[1]", "3 1 2"},
	{"item[3]/preceding-sibling::item[1]/id", "1"}, {"item[id=1]/following-sibling::item/id", "2"}, {"best | item[id=2]/id | best", "2 1"},
	{"tag[1]/preceding::id[1]", "2"}, {"count(size/following::*)", "3"}, {"local-name(item/id/ancestor::*[1])", "item"},
	{"count(item/..)", "1"}, {"count(ancestor-or-self::node())", "2"}, {"tag/text()", "z y"}, {"tag[. = 'y']", "y"}, {"/p:shop/p:*[last()]", "7"},
	{"count(/descendant::p:price/self::price)", "2"}, {"count(comment() | processing-instruction('x') | /..)", "0"},

	{"item[id = current()/item/id]/id", "3 1 2"}, {"item[id = 1.0]/id", "1"}, {"item[id = '01']", ""}, {"item[2][id = 1]/id", "1"},
	{"shelf[kind = 'p:apple'][row = /shop/shelf/row][1]/row", "x"},
	{"shelf[row = 'y' and kind = 'p:apple']/row", "y"}, {"shelf[kind = 'apple'][row = /shop/tag]/row", "y"}, {"shelf[kind = 'p:fruit'][row = 'x']", ""},

	{"deref(best)/../price", "2.25"}, {"deref(pointer)", "1.5"}, {"deref(name)", ""}, {"enum-value(size)", "9"}, {"enum-value(name)", "NaN"},
	{"bit-is-set(days, 'tue') and not(bit-is-set(days, 'mon'))", "true"}, {"item[derived-from(kind, 'p:fruit')]/id", "3"},
	{"item[derived-from-or-self(kind, 'p:fruit')]/id", "3 1"}, {"item[contains(kind, 'p:app')]/id", "3"},
	{`re-match('1.22', '\d\.\d+')`, "true"}, {`re-match('x1', '\d')`, "false"}, {"re-match('x', '[')", "false"},
}

func TestResults(t *testing.T) {
	_, at, resolve := shop(t)
	for _, c := range results {
		x, err := Compile(c[0], resolve)
		if err != nil {
			t.Errorf("%s: %v", c[0], err)
			continue
		}
		ev := &Evaluator{}
		v := ev.evaluate(x, at)
		got := strings.Join(ev.canonicals(v.items), " ")
		if v.kind != nodeSet {
			got = context{ev: ev, x: x}.text(v)
		}
		if got != c[1] || v.kind != x.root.kind() {
			t.Errorf("%s: got the %s %q, want %q", c[0], v.kind, got, c[1])
		}
	}
}

func TestMalformed(t *testing.T) {
	_, _, resolve := shop(t)
	for text, want := range map[string]string{
		"": "it ends where a name", "a[": "it ends where", "a b": `"b" stands at character 3`, "'a": "never closed", "$x": "unexpected '$'",
		"f()": "no function f()", "not()": "does not take 0", "count(1)": "needs nodes, not a number", "1 | a": "needs nodes", "'a'/b": "needs nodes",
		"up::a": "no axis up", "q:a": `prefix "q"`, strings.Repeat("(", 200): "more than 128 deep", strings.Repeat("-", 30_000): "tokens",
	} {
		if _, err := Compile(text, resolve); !fault.Is(err, fault.Invalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20s: got %v, want %s", text, err, want)
		}
	}
}

func TestSelectIsBounded(t *testing.T) {
	s, at, resolve := shop(t)
	e := tree.NewEditor()
	items := s.Root.Find("shop/item")
	list := e.NewList(items)
	for i := range 250 {
		list = e.SetEntry(list, tree.PositionKey(i), e.NewEntry(items, tree.PositionKey(i)))
	}
	root := e.Graft(at.Parent.Node, at.Path().Child(items), list)
	for text, want := range map[string]fault.Code{"/shop/item[id = 7]": 0, "/shop/item[id + 0 = 7]": fault.Exhausted, "1": fault.Invalid} {
		x, err := Compile(text, resolve)
		if err != nil {
			t.Fatal(err)
		}
		// Too few steps for a scan, so the first has to be a lookup.
		found, err := x.Select(s.Root, root, 20)
		if want == 0 && (len(found) != 1 || found[0].Path().String() != "/shop/item[id=7]") || want != 0 && !fault.Is(err, want) {
			t.Errorf("%s: got %d nodes, %v", text, len(found), err)
		}
	}
}

func FuzzExpression(f *testing.F) {
	for _, c := range results {
		f.Add(c[0])
	}
	_, at, resolve := shop(f)
	f.Fuzz(func(t *testing.T, text string) {
		x, err := Compile(text, resolve)
		if err != nil {
			return
		}
		ev := &Evaluator{conditions: Conditions{}, limit: 10_000}
		v := ev.evaluate(x, at)
		survey := ev.conditions.Survey(at.Schema)
		survey.Must(x)
		for i, it := range v.items {
			if i > 0 && !ev.spent() && ev.compare(v.items[i-1], it) >= 0 && !ev.spent() {
				t.Errorf("%s comes after %s", it.Path(), v.items[i-1].Path())
			}
			if it.Depth > at.Depth && !slices.ContainsFunc(survey.Reads(), func(r Read) bool { return r.Node == it.Schema }) {
				t.Errorf("the survey missed %s", it.Schema)
			}
		}
	})
}
