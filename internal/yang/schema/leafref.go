package schema

import (
	"errors"
	"fmt"
	"strings"
)

// scanner reads the small path languages: leafref paths and instance-identifiers.
type scanner struct{ rest string }

func (s *scanner) skipSpace() { s.rest = strings.TrimLeft(s.rest, whitespace) }

func (s *scanner) done() bool {
	s.skipSpace()
	return s.rest == ""
}

// take consumes the tokens if they all come next, and otherwise nothing.
func (s *scanner) take(tokens ...string) bool {
	ahead := *s
	for _, token := range tokens {
		ahead.skipSpace()
		var ok bool
		if ahead.rest, ok = strings.CutPrefix(ahead.rest, token); !ok {
			return false
		}
	}
	*s = ahead
	return true
}

// word consumes a name, with its prefix, or a number.
func (s *scanner) word() string {
	s.skipSpace()
	end := strings.IndexAny(s.rest, "/[]="+whitespace)
	if end < 0 {
		end = len(s.rest)
	}
	word := s.rest[:end]
	s.rest = s.rest[end:]
	return word
}

func (s *scanner) unexpected() error {
	if s.done() {
		return errors.New("it ends too soon")
	}
	return fmt.Errorf("it is malformed at %s", quote(s.rest))
}

func (e *Expr) errorf(n *Node, cause error) error {
	return fmt.Errorf("%s: the path %q of %s is not valid: %w", e.Where(), e.Text, n, cause)
}

// follow resolves a path in leafref syntax, and returns the node that it ends at.
func (c *compiler) follow(e *Expr, from *Node) (Path, *Node, error) {
	r := pathReader{scanner: scanner{e.Text}, expr: e, from: from}
	path, err := r.path()
	if err != nil {
		return Path{}, nil, e.errorf(from, err)
	}
	if n := r.namesake; n != nil {
		c.warnOnce(e.Where()+e.Text, OnLeafref, fmt.Errorf("%s: in the path %q, %s has the wrong prefix or none; it is taken for that of %s",
			e.Where(), e.Text, n.Name, n.Module.Name))
	}
	return path, path.Steps[len(path.Steps)-1].Node, nil
}

type pathReader struct {
	scanner
	expr *Expr
	from *Node
	// namesake is a node that was taken though the path puts it in another module.
	namesake *Node
}

func (r *pathReader) path() (path Path, err error) {
	at := r.from
	if path.Absolute = r.take("/"); path.Absolute {
		at = at.Schema().Root
	} else {
		for r.take("..", "/") {
			path.Up++
		}
		at = at.above(path.Up)
	}
	for {
		if at, err = r.child(at); err != nil {
			return path, err
		}
		step := Step{Node: at}
		for r.take("[") {
			p, err := r.predicate(at)
			if err != nil {
				return path, err
			}
			step.Predicates = append(step.Predicates, p)
		}
		path.Steps = append(path.Steps, step)
		if r.done() {
			return path, nil
		}
		if !r.take("/") {
			return path, r.unexpected()
		}
	}
}

func (r *pathReader) predicate(list *Node) (p Predicate, err error) {
	if p.Key, err = r.child(list); err != nil {
		return p, err
	}
	if !r.take("=", "current", "(", ")") {
		return p, r.unexpected()
	}
	for r.take("/", "..") {
		p.Up++
	}
	at := r.from.above(p.Up)
	for r.take("/") {
		if at, err = r.child(at); err != nil {
			return p, err
		}
		p.Down = append(p.Down, at)
	}
	if !r.take("]") {
		return p, r.unexpected()
	}
	if at == nil || at.Type == nil || p.Key.Type == nil {
		return p, errors.New("a predicate has to compare two leaves")
	}
	return p, nil
}

func (r *pathReader) child(parent *Node) (*Node, error) {
	if parent == nil {
		return nil, errors.New("it climbs above the root")
	}
	prefix, name := splitName(r.word())
	module := r.expr.Module
	if prefix != "" {
		if module = r.expr.Resolve(prefix); module == nil {
			return nil, fmt.Errorf("the prefix %q is not imported", prefix)
		}
	}
	if n := parent.ChildIn(module, name); n != nil {
		return n, nil
	}
	if n := r.expr.Namesake(parent, prefix, name); n != nil {
		r.namesake = n
		return n, nil
	}
	return nil, noChildError{parent, name}
}

type noChildError childName

func (e noChildError) Error() string { return fmt.Sprintf("%s has no child %q", e.parent, e.name) }
