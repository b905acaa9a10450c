package core_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// The rules are in parts that have no locks, goroutines, clocks or I/O. Only the runner has those.
func TestTheRulesArePure(t *testing.T) {
	impureImports := []string{`"sync"`, `"sync/atomic"`, `"context"`, `"os"`, `"io"`, `"net"`, `"log"`, `"log/slog"`, `"math/rand/v2"`, `"crypto/rand"`}
	clocks := []string{"Now", "Since", "Until", "Sleep", "After", "AfterFunc", "NewTimer", "NewTicker", "Tick"}
	for _, part := range []string{"admission", "eventlog", "intent", "leafset", "lifecycle", "original", "reconcile", "secrets", "status", "txn"} {
		names, err := filepath.Glob(filepath.Join(part, "*.go"))
		if err != nil || len(names) == 0 {
			t.Fatalf("%s has no files: %v", part, err)
		}
		for _, name := range slices.DeleteFunc(names, func(name string) bool { return strings.HasSuffix(name, "_test.go") }) {
			positions := token.NewFileSet()
			file, err := parser.ParseFile(positions, name, nil, 0)
			if err != nil {
				t.Fatal(err)
			}
			for node := range ast.Preorder(file) {
				impure := false
				switch node := node.(type) {
				case *ast.GoStmt, *ast.ChanType:
					impure = true
				case *ast.ImportSpec:
					impure = slices.Contains(impureImports, node.Path.Value) || strings.HasSuffix(node.Path.Value, `/store"`)
				case *ast.SelectorExpr:
					pkg, _ := node.X.(*ast.Ident)
					impure = pkg != nil && pkg.Name == "time" && slices.Contains(clocks, node.Sel.Name)
				}
				if impure {
					t.Errorf("%s: this belongs in the runner", positions.Position(node.Pos()))
				}
			}
		}
	}
}
