package main

import (
	"slices"
	"strings"
	"testing"
)

func TestEachMutantDisablesOneStatement(t *testing.T) {
	const source = "package p\nfunc f(n int) int {\nm := n\nif m > 0 {\nm++\n}\nprint(m)\nreturn m\n}\n"
	mutants, err := mutantsOf("p.go", []byte(source))
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, m := range mutants {
		got = append(got, m.place()+" "+strings.Split(string(m.source()), "\n")[m.line-1])
	}
	slices.Sort(got)
	if want := []string{"p.go:4 if false && (m > 0) {", "p.go:5 if false { m++ }", "p.go:7 if false { print(m) }"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
