package gnmiwire

import (
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/translate"
)

// ParsePatterns is Patterns for a path string. It takes no notice of an origin.
func ParsePatterns(root *schema.Node, path string) ([]tree.Path, error) {
	full, err := translate.ParsePath(path)
	if err != nil {
		return nil, fault.New(fault.Invalid, "%v", err)
	}
	return Patterns(root, full)
}
