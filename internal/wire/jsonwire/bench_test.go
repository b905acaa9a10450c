package jsonwire_test

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/models"
	"github.com/opstate/opstate/internal/yang/tree"
)

func interfaces(n int) []byte {
	body := []byte(`{"interfaces":{"interface":[`)
	for i := range n {
		body = fmt.Appendf(body, `{"name":"port%d","config":{"name":"port%[1]d","type":"ethernetCsmacd",`+
			`"mtu":9000,"description":"to rack %[1]d","enabled":true}},`, i)
	}
	return append(body[:len(body)-1], "]}}"...)
}

// BenchmarkInterfaces sets both directions beside encoding/json's decode of the same body.
func BenchmarkInterfaces(b *testing.B) {
	root := models.Chassis().Root
	for _, n := range []int{10_000, 100_000} {
		body := interfaces(n)
		var ed tree.Edit
		run := func(name string, once func() error) {
			b.Run(fmt.Sprint(name, "/", n), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					if err := once(); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
		run("encoding-json", func() error { return json.Unmarshal(body, new(any)) })
		run("decode", func() (err error) { ed, err = jsonwire.Decode(root, nil, body, jsonwire.Options{}); return err })
		run("append", func() error { jsonwire.Append(nil, ed.Node, jsonwire.Format{IETF: true}); return nil })
	}
}
