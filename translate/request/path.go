package request

import (
	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
)

// FullPath joins a request's prefix and one of its paths, and refuses a result that is too deep.
func FullPath(l limits.Limits, prefix, path *gnmi.Path) (*gnmi.Path, error) {
	if err := l.CheckDepth(len(prefix.GetElem()) + len(path.GetElem())); err != nil {
		return nil, err
	}
	return gnmiwire.Join(prefix, path)
}
