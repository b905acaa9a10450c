package cli

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/models"
	"github.com/opstate/opstate/internal/yang/schema"
)

// TreeOptions say how PrintTree prints.
type TreeOptions struct {
	Depth int  // levels beneath the path, or 0 for all
	Paths bool // each node by its whole path, and not indented
}

// PrintTree prints the schema under a path, a node a line.
func PrintTree(cmd *cobra.Command, c models.Choice, path string, o TreeOptions) error {
	set, err := loadModels(cmd, c, models.Options{Descriptions: true})
	if err != nil {
		return err
	}
	warnOfFlaws(cmd, set)
	tops, err := nodesAt(set.Schema, path)
	if err != nil {
		return err
	}
	t := treePrinter{newPrinter(cmd.OutOrStdout()), set.Schema, o}
	for _, top := range tops {
		t.print(top, 0)
	}
	return t.out.finish(nil)
}

// CompleteSchemaPath returns the paths that go on from the beginning of one.
func CompleteSchemaPath(c models.Choice, begun string) []string {
	set, err := models.Load(c, models.Options{})
	if err != nil {
		return nil
	}
	parent := begun[:strings.LastIndex(begun, "/")+1]
	nodes, _ := nodesAt(set.Schema, strings.TrimSuffix(parent, "/"))
	var paths []string
	for _, n := range nodes {
		for _, child := range n.Children {
			paths = append(paths, "/"+strings.TrimPrefix(parent, "/")+child.PathName())
		}
	}
	return paths
}

func nodesAt(s *schema.Schema, path string) ([]*schema.Node, error) {
	patterns, err := gnmiwire.ParsePatterns(s.Root, cmp.Or(path, "/"))
	var nodes []*schema.Node
	for _, p := range patterns {
		if len(p) == 0 {
			return []*schema.Node{s.Root}, nil
		}
		nodes = append(nodes, p.Last().Schema)
	}
	return nodes, err
}

type treePrinter struct {
	out    *printer
	schema *schema.Schema
	TreeOptions
}

func (t treePrinter) print(n *schema.Node, level int) {
	name := strings.Repeat("  ", level) + nameWithKeys(n)
	if level == 0 || t.Paths {
		name = pathWithKeys(n)
	}
	doc := t.schema.Doc(n)
	line := t.out.paint(bold, printable(name))
	if n.Parent != nil {
		line += "  " + printable(strings.Join(traits(n, doc.Units), ", "))
	}
	if doc.Description != "" {
		line += "  " + t.out.paint(faint, "# "+printable(strings.Join(strings.Fields(doc.Description), " ")))
	}
	fmt.Fprintln(t.out.w, line)
	if t.Depth == 0 || level < t.Depth {
		for _, child := range n.Children {
			t.print(child, level+1)
		}
	}
}

func nameWithKeys(n *schema.Node) string {
	name := n.PathName()
	for _, key := range n.Keys {
		name += "[" + key.Name + "=*]"
	}
	return name
}

func pathWithKeys(n *schema.Node) string {
	if n.Parent == nil {
		return "/"
	}
	return strings.TrimSuffix(pathWithKeys(n.Parent), "/") + "/" + nameWithKeys(n)
}

// traits returns what a user has to know of a node to write or read it.
func traits(n *schema.Node, units string) []string {
	all := []string{nodeKind(n)}
	add := func(applies bool, trait string) {
		if applies {
			all = append(all, trait)
		}
	}
	add(units != "", "in "+units)
	add(n.Default.Exists(), "default "+n.Default.String())
	add(n.IsKey(), "key")
	add(n.Mandatory, "mandatory")
	add(n.UserOrdered, "ordered by the user")
	add(!n.Config, "read-only")
	add(n.Secret, "secret")
	if n.Case != nil {
		all = append(all, fmt.Sprintf("case %s of %s", n.Case.Name, n.Case.Choice.Name))
	}
	add(n.Module != n.Parent.Module, "from "+n.Module.Name)
	return all
}

func nodeKind(n *schema.Node) string {
	switch {
	case n.Kind == schema.Leaf:
		return n.Type.String()
	case n.Kind == schema.LeafList:
		return "leaf-list of " + n.Type.String()
	case n.Kind == schema.Anydata:
		return "anydata"
	case n.Kind == schema.List:
		return "list"
	case n.Presence:
		return "presence container"
	}
	return "container"
}
