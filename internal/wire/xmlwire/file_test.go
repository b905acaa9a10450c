package xmlwire_test

import (
	"strings"
	"testing"

	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/wire/edittext"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

func labSchema(t *testing.T) *schema.Schema {
	s, err := schema.Compile(
		`module ietf-yang-types { namespace "urn:types"; prefix y; typedef xpath1.0 { type string; } }`,
		`module lab { yang-version 1.1; namespace "urn:lab"; prefix l; import ietf-yang-types { prefix y; }
		  container box { leaf name { type string; } leaf where { type y:xpath1.0; } anyxml script; }
		  leaf motd { type string; } }`)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func readFile(s *schema.Schema, text string) (tree.Edit, error) {
	return xmlwire.DecodeFile(s.Root, nil, []byte(text), limits.Default(), xmlwire.Options{}, xmlwire.ToWrite)
}

func box(content string) string { return `<box xmlns="urn:lab">` + content + `</box>` }

func TestAFileIsReadInOrOutOfItsEnvelope(t *testing.T) {
	s := labSchema(t)
	data := box(`<name>a</name>`) + `<motd xmlns="urn:lab">b</motd>`
	netconf := ` xmlns="` + xmlwire.NetconfNamespace + `"`
	for _, text := range []string{
		data, `<?xml version="1.0"?><!-- saved -->` + data, `<config>` + data + `</config>`,
		`<rpc-reply` + netconf + ` message-id="1"><data>` + data + `</data></rpc-reply>`,
		`<rpc` + netconf + `><edit-config><target><running/></target><config>` + data + `</config></edit-config></rpc>`,
	} {
		ed, err := readFile(s, text)
		if got := string(jsonwire.Append(nil, ed.Node, jsonwire.Format{})); err != nil || got != `{"motd":"b","box":{"name":"a"}}` {
			t.Errorf("%s: got %s, %v", text, got, err)
		}
	}
}

func TestAnEditThatAsksForMoreThanAMergeIsRefused(t *testing.T) {
	for _, text := range []string{"<target><candidate/></target>", "<test-option>test-only</test-option>", "<default-operation>none</default-operation>"} {
		if _, err := readFile(labSchema(t), "<edit-config>"+text+"<config>"+box("")+"</config></edit-config>]]>]]>"); err == nil || !strings.Contains(err.Error(), "holds only data") {
			t.Errorf("%s: got %v", text, err)
		}
	}
	if _, err := readFile(labSchema(t), "<rpc-reply/>"); err == nil {
		t.Error("an empty reply passes for an empty configuration")
	}
}

func TestAnEditOfAnAttributeAltersAnyxml(t *testing.T) {
	s := labSchema(t)
	var root *tree.Node
	for _, script := range []string{`<a>1</a>`, `<a inactive="yes">1</a>`, `<a>1</a>`} {
		want := box("<script>" + script + "</script>")
		ed, err := readFile(s, want)
		if err != nil {
			t.Fatal(err)
		}
		next, _ := tree.Apply(root, ed)
		root = tree.Patch(root, tree.Diff(root, next)...)
		if got := string(xmlwire.Append(nil, root, xmlwire.Format{})); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestNoAttributeIsDroppedInSilence(t *testing.T) {
	for attribute, wantErr := range map[string]string{
		`xmlns:nc="` + xmlwire.NetconfNamespace + `" nc:operation="merge"`:          "",
		`xmlns:nc="` + xmlwire.NetconfNamespace + `" nc:operation="delete"`:         "holds only data",
		`xmlns:or="urn:ietf:params:xml:ns:yang:ietf-origin" or:origin="or:learned"`: "",
		`xmlns:j="urn:vendor" j:active="false"`:                                     "active",
	} {
		_, err := readFile(labSchema(t), box(`<name `+attribute+`>a</name>`))
		if (err == nil) != (wantErr == "") || (err != nil && !strings.Contains(err.Error(), wantErr)) {
			t.Errorf("%s: got %v, want %q", attribute, err, wantErr)
		}
	}
}

func TestXMLReadsBackAfterItWasStored(t *testing.T) {
	s := labSchema(t)
	const mixed = `<script><step n="1">1</step><wait/><step>2</step>go <b>now</b> &amp; <!-- why --><![CDATA[<]]></script>`
	for written, want := range map[string]string{
		box(mixed): mixed,
		`<box xmlns="urn:lab" xmlns:v="urn:v"><script><v:run>v:fast</v:run></script></box>`: `<script xmlns:v="urn:v"><v:run>v:fast</v:run></script>`,
		box(`<where xmlns:q="urn:lab">/q:box/q:name</where>`):                               `<where xmlns:lab="urn:lab">/lab:box/lab:name</where>`,
	} {
		ed, err := readFile(s, written)
		if err != nil {
			t.Fatal(err)
		}
		edits, err := edittext.Decode(s, edittext.Encode(tree.Diff(nil, ed.Node)))
		if got := string(xmlwire.Append(nil, tree.Patch(nil, edits...), xmlwire.Format{})); err != nil || got != box(want) {
			t.Errorf("%s\ngot %s, %v", written, got, err)
		}
	}
}
