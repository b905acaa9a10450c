package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A mutant is a source file with one statement disabled. Everything in it is still used, so it compiles.
type mutant struct {
	file string
	line int
	text string // the statement's first line

	original    []byte
	start, end  int
	replacement string
}

func (m mutant) place() string { return fmt.Sprintf("%s:%d", m.file, m.line) }

func (m mutant) source() []byte {
	return slices.Concat(m.original[:m.start], []byte(m.replacement), m.original[m.end:])
}

func mutantsIn(dir string) ([]mutant, error) {
	names, err := filepath.Glob(filepath.Join(dir, "*.go"))
	if err != nil {
		return nil, err
	}
	var all []mutant
	for _, name := range names {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		source, err := os.ReadFile(name)
		if err != nil {
			return nil, err
		}
		found, err := mutantsOf(name, source)
		if err != nil {
			return nil, err
		}
		all = append(all, found...)
	}
	return all, nil
}

// mutantsOf returns a mutant for each assignment, call and if of a file. The first two are skipped, and an if is never taken.
func mutantsOf(name string, source []byte) ([]mutant, error) {
	positions := token.NewFileSet()
	file, err := parser.ParseFile(positions, name, source, 0)
	if err != nil {
		return nil, err
	}
	var all []mutant
	add := func(statement, part ast.Node, format string) {
		at := positions.Position(statement.Pos())
		text, _, _ := strings.Cut(string(source[at.Offset:]), "\n")
		start := positions.Position(part.Pos()).Offset
		end := positions.Position(part.End()).Offset
		all = append(all, mutant{name, at.Line, text, source, start, end, fmt.Sprintf(format, source[start:end])})
	}
	for node := range ast.Preorder(file) {
		for _, statement := range statementsIn(node) {
			switch s := statement.(type) {
			case *ast.AssignStmt:
				if s.Tok != token.DEFINE {
					add(s, s, "if false { %s }")
				}
			case *ast.ExprStmt, *ast.IncDecStmt:
				add(s, s, "if false { %s }")
			case *ast.IfStmt:
				add(s, s.Cond, "false && (%s)")
			}
		}
	}
	return all, nil
}

func statementsIn(node ast.Node) []ast.Stmt {
	switch node := node.(type) {
	case *ast.BlockStmt:
		return node.List
	case *ast.CaseClause:
		return node.Body
	case *ast.CommClause:
		return node.Body
	default:
		return nil
	}
}
