package yamlfile

import (
	"fmt"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

func TestRead(t *testing.T) {
	for text, want := range map[string]string{
		"":                                   "",
		"# nothing\n":                        "",
		"---\nx: {one: 007, many: a}\n---\n": "x=007[a]",
		"x:\n":                               "x=[]",
		"x: &x {one: a, many: [b, c]}\ny: {<<: *x, one: d}": "x=a[b c]y=d[b c]",
		"x: &x {<<: *x, one: a}":                            "x=a[]",
		"x:\n  two: a":                                      `line 2: unknown key "two"; the keys here are many, one`,
		"x:\n  one: a\n  one: b":                            `line 3: "one" was already given on line 2`,
		"x:\n  one:":                                        "line 2: one has no value; give one, or remove the key",
		"x:\n  one: [a]":                                    "line 2: one takes a single value",
		"x: a":                                              `line 1: expected entries of the form "name: value"`,
		"x:\n---\ny:":                                       "line 2: a second document; keep all settings in one",
	} {
		var got strings.Builder
		root, err := Parse([]byte(text))
		if err == nil {
			err = Each(root, func(key, value *yaml.Node) error {
				var one string
				var many []string
				err := Fields{"one": String(&one), "many": Strings(&many)}.Read(value)
				fmt.Fprint(&got, key.Value, "=", one, many)
				return err
			})
		}
		if err != nil {
			got.Reset()
			got.WriteString(err.Error())
		}
		if got.String() != want {
			t.Errorf("%q: got %q, want %q", text, &got, want)
		}
	}
}
