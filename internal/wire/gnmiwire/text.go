package gnmiwire

import (
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/translate"
)

// ParsePatterns is Patterns for some path strings. It takes no notice of an origin.
func ParsePatterns(root *schema.Node, paths ...string) ([]tree.Path, error) {
	var all []tree.Path
	for _, path := range paths {
		if path == "" {
			// As from a shell variable that is not set.
			return nil, fault.New(fault.Invalid, "a path is empty").WithFix("write / for the root")
		}
		full, err := translate.ParsePath(path)
		if err != nil {
			return nil, fault.New(fault.Invalid, "%v", err)
		}
		some, err := Patterns(root, full)
		if err != nil {
			return nil, err
		}
		all = append(all, some...)
	}
	return all, nil
}
