package xmlwire_test

import (
	"errors"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/testing/seeded"
	"github.com/opstate/opstate/internal/testing/wiretest"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/wire/patch"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

func config(content string) string {
	return `<config xmlns:nc="` + xmlwire.NetconfNamespace + `" xmlns:y="urn:ietf:params:xml:ns:yang:1">` + content + `</config>`
}

func shop(content string) string { return `<shop xmlns="urn:opstate:test:shop">` + content + `</shop>` }

func edit(s *schema.Schema, before *tree.Node, content, defaultOperation string) (*tree.Node, error) {
	e, err := xmlwire.Parse([]byte(config(content)), limits.Default())
	if err != nil {
		return nil, err
	}
	edits, err := xmlwire.Edits(s.Root, e, defaultOperation, xmlwire.Options{ConfigState: true})
	if err != nil {
		return nil, err
	}
	return tree.Apply(before, edits...)
}

func TestMalformedXML(t *testing.T) {
	small := limits.Default()
	small.Depth, small.RequestBytes = 3, 240
	for text, want := range map[string]string{
		``:                                   "no element",
		"<a>\n<b></a>":                       "line 2: </a> does not close",
		`<a>`:                                "not closed",
		`<a/><b/>`:                           "second root",
		`<a/>text`:                           "outside the root",
		`<p:a/>`:                             "prefix p is not declared",
		`<a p:x="1"/>`:                       "prefix p is not declared",
		`<a x="1" x="2"/>`:                   "given twice",
		`<!DOCTYPE a [<!ENTITY e "x">]><a/>`: "DTD",
		`<a>&e;</a>`:                         "entity",
		"<a>\xff</a>":                        "UTF-8",
		`<?xml version="1.0" encoding="x"?>`: "use UTF-8",
		`<a><a><a><a/></a></a></a>`:          "3",
		"<a>" + strings.Repeat("<b/>", 10):   "too many elements",
	} {
		if _, err := xmlwire.Parse([]byte(text), small); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestEditConfig(t *testing.T) {
	s := wiretest.Schema(t)
	const start = `<name>n</name><queue>1</queue><queue>2</queue><step><name>a</name><tools>x</tools></step><step><name>b</name></step>`
	before, err := edit(s, nil, shop(start), "")
	if err != nil {
		t.Fatal(err)
	}
	changed := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(start) }
	for _, c := range []struct{ name, content, byDefault, want string }{
		{"text comes back whole", `<name> &lt;&amp;]]&gt;]]&gt;&#13;<![CDATA[<]]></name>`, "", changed(">n<", "> &lt;&amp;]]&gt;]]&gt;&#xD;&lt;<")},
		{"replace all", `<floor>1</floor>`, "replace", `<floor>1</floor>`},
		{"replace with directives inside", `<floor>1</floor><name nc:operation="delete"/>`, "replace", `<floor>1</floor>`},
		{"none changes only what says so", `<name>other</name><floor nc:operation="create">1</floor>`, "none", changed("<queue>1", "<floor>1</floor><queue>1")},
		{"delete a leaf", `<name operation="delete"/><floor nc:operation="remove"/>`, "", changed("<name>n</name>", "")},
		{"delete one value", `<queue nc:operation="delete">1</queue>`, "", changed("<queue>1</queue>", "")},
		{"replace an entry", `<step nc:operation="replace"><name>a</name></step>`, "", changed("<tools>x</tools>", "")},
		{"insert a value", `<queue y:insert="after" y:value="01">9</queue>`, "", changed("<queue>2", "<queue>9</queue><queue>2")},
		{
			"insert an entry", `<step xmlns:s="urn:opstate:test:shop" y:insert="before" y:key="[s:name='b']"><name>c</name></step>`, "",
			changed("<step><name>b", "<step><name>c</name></step><step><name>b"),
		},
		{"with-config-state", `<step><cfg-intended/><name><cfg-intended>a</cfg-intended></name><tools><cfg-intended>y</cfg-intended></tools></step>`, "",
			changed("</tools>", "</tools><tools>y</tools>")},
	} {
		after, err := edit(s, before, shop(c.content), c.byDefault)
		if got := string(xmlwire.Append(nil, after, xmlwire.Format{})); err != nil || got != shop(c.want) {
			t.Errorf("%s: %v\n got %s\nwant %s", c.name, err, got, shop(c.want))
		}
	}
	for _, c := range []struct{ content, byDefault, tag, path, bad string }{
		{`<name nc:operation="create">x</name>`, "", "data-exists", "/shop/name", ""},
		{`<floor nc:operation="delete"/>`, "", "data-missing", "/shop/floor", ""},
		{`<step><name>z</name><tools nc:operation="merge">x</tools></step>`, "none", "data-missing", "/shop/step[name=z]", ""},
		{`<nope/>`, "", "unknown-element", "/shop", "nope"},
		{`<name xmlns="urn:other"/>`, "", "unknown-namespace", "/shop", "name"},
		{`<annex/>`, "", "unknown-element", "/shop", "annex"},
		{`<step/>`, "", "missing-element", "/shop/step", "name"},
		{`<name/><name/>`, "", "bad-element", "/shop/name", "name"},
		{`<alarm>on</alarm>`, "", "bad-element", "/shop/alarm", "alarm"},
		{`<shelf><config><height>x</height></config><name>s</name></shelf>`, "", "invalid-value", "/shop/shelf[name=s]/config/height", "height"},
		{`<visit/>`, "", "invalid-value", "/shop/visit", "visit"},
		{`<name nc:operation="erase"/>`, "", "bad-attribute", "/shop/name", "name"},
		{`<name y:operation="delete"/>`, "", "unknown-attribute", "/shop/name", "name"},
		{`<tags y:insert="first">a</tags>`, "", "unknown-attribute", "/shop/tags", "tags"},
		{`<queue y:insert="after">3</queue>`, "", "missing-attribute", "/shop/queue", "queue"},
	} {
		_, err := edit(s, before, shop(c.content), c.byDefault)
		if err == nil {
			t.Errorf("%s was accepted", c.content)
			continue
		}
		detail := &xmlwire.Error{}
		errors.As(err, &detail)
		if f := fault.From(err); f.ErrorTag() != c.tag || f.Path != c.path || detail.BadElement != c.bad {
			t.Errorf("%s: got %s for <%s>: %v", c.content, f.ErrorTag(), detail.BadElement, err)
		}
	}
}

func TestTreesSurviveXML(t *testing.T) {
	s := wiretest.Schema(t)
	seeded.Check(t, func(t *rapid.T) {
		want := wiretest.Config(t, s)
		text := string(xmlwire.Append(nil, want, xmlwire.Format{}))
		got, err := edit(s, nil, text, "")
		if diff := wiretest.Differences(got, want); err != nil || diff != "" {
			t.Fatalf("%s\n%v\n%s", text, err, diff)
		}
	})
}

func TestDiffsTurnOneTreeIntoTheOther(t *testing.T) {
	s := wiretest.Schema(t)
	seeded.Check(t, func(t *rapid.T) {
		before, want := wiretest.Config(t, s), wiretest.Config(t, s)
		edits := patch.FromDiff(before, tree.Diff(before, want))

		text, err := xmlwire.AppendEditConfig(nil, s.Root, edits)
		if err != nil {
			t.Fatal(err)
		}
		got, err := edit(s, before, string(text), "")
		if diff := wiretest.Differences(got, want); err != nil || diff != "" {
			t.Fatalf("%s\n%v\n%s", text, err, diff)
		}

		text = append(xmlwire.AppendPatch([]byte("<yang-patch>"), "p", edits, nil), "</yang-patch>"...)
		got, err = applyPatch(s, before, text)
		if diff := wiretest.Differences(got, want); err != nil || diff != "" {
			t.Fatalf("%s\n%v\n%s", text, err, diff)
		}
	})
}

func applyPatch(s *schema.Schema, root *tree.Node, text []byte) (*tree.Node, error) {
	e, err := xmlwire.Parse(text, limits.Default())
	if err != nil {
		return nil, err
	}
	_, edits, err := xmlwire.ParsePatch(e)
	for i := 0; err == nil && i < len(edits); i++ {
		var ed tree.Edit
		if ed, err = edits[i].Edit(s.Root, nil, xmlwire.Options{}); err == nil {
			root, err = tree.Apply(root, ed)
		}
	}
	return root, err
}

func TestAnydataCrossesBetweenXMLAndJSON(t *testing.T) {
	s := wiretest.Schema(t)
	content := shop(`<notes><a>1</a><a>2</a><b xmlns="urn:foreign"><c>x</c></b><rent xmlns="urn:opstate:test:shop-annex">3</rent></notes>`)
	root, err := edit(s, nil, content, "")
	if err != nil {
		t.Fatal(err)
	}
	const want = `{"shop":{"notes":{"a":["1","2"],"b":{"@xmlns":"urn:foreign","c":"x"},"shop-annex:rent":"3"}}}`
	if got := string(jsonwire.Append(nil, root, jsonwire.Format{})); got != want {
		t.Errorf("as JSON: %s", got)
	}
	if got := string(xmlwire.Append(nil, root, xmlwire.Format{})); got != content {
		t.Errorf("as XML: %s", got)
	}
	odd := schema.Value{Kind: schema.JSON, Str: `{"a><b":[1.50,null,"\u0000<"]}`}
	const tame = `<notes xmlns="urn:opstate:test:shop"><a_x003E__x003C_b>1.50</a_x003E__x003C_b><a_x003E__x003C_b/>` +
		"<a_x003E__x003C_b>\uFFFD&lt;</a_x003E__x003C_b></notes>"
	if got := string(xmlwire.AppendValue(nil, s.Root.Find("shop/notes"), odd, xmlwire.Format{})); got != tame {
		t.Errorf("odd names: %s", got)
	}
}

func TestAnnotationsAndPathsDeclareTheirPrefixes(t *testing.T) {
	s := wiretest.Schema(t)
	r, err := patch.ParseResource(s.Root, nil, "/shop/shelf=it's/item=1,gold")
	if err != nil {
		t.Fatal(err)
	}
	const path = `<p xmlns:shop="urn:opstate:test:shop" xmlns:shop-annex="urn:opstate:test:shop-annex">` +
		`/shop:shop/shop:shelf[shop:name="it's"]/shop:item[shop:row='1'][shop:paint='shop-annex:gold']</p>`
	if got := string(xmlwire.AppendPath(nil, "p", r.Path)); got != path {
		t.Errorf("path: %s", got)
	}
	annotate := func(tree.Path) []tree.Annotation {
		return []tree.Annotation{{Namespace: "urn:o", Prefix: "o", Name: "from", Value: "x", ValueIsIdentity: true}, {Namespace: "urn:o", Prefix: "o", Name: "why", Value: `"`}}
	}
	const leaf = `<name xmlns="urn:opstate:test:shop" xmlns:o="urn:o" o:from="o:x" o:why="&quot;">n</name>`
	if got := string(xmlwire.AppendValue(nil, s.Root.Find("shop/name"), schema.Text("n"), xmlwire.Format{Annotate: annotate})); got != leaf {
		t.Errorf("annotated: %s", got)
	}
}

// Whatever an edit-config writes can be written out as XML and read back.
func FuzzEditConfig(f *testing.F) {
	s := wiretest.Schema(f)
	f.Add(`<name>a&amp;</name><paint xmlns:p="urn:opstate:test:shop-annex">p:teal</paint><notes><a><b/>t</a></notes>`)
	f.Add(`<step nc:operation="create" y:insert="first"><name>a</name><tools y:insert="last">x</tools></step>`)
	f.Fuzz(func(t *testing.T, content string) {
		root, err := edit(s, nil, shop(content), "")
		if err != nil {
			return
		}
		text := string(xmlwire.Append(nil, root, xmlwire.Format{}))
		if _, err := edit(s, nil, text, ""); err != nil {
			t.Errorf("%s: %v", text, err)
		}
	})
}
