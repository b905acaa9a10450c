package gnmi

import (
	"fmt"
	"slices"
	"time"

	pb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/southbound"
)

// A mode is a way to subscribe to a path. The best comes first.
type mode uint8

const (
	onChange mode = iota
	sampled
	sampledAtWill // as often as the device likes
)

func (m mode) subscription(path *pb.Path, interval time.Duration) *pb.Subscription {
	switch m {
	case onChange:
		return &pb.Subscription{Path: path, Mode: pb.SubscriptionMode_ON_CHANGE}
	case sampled:
		return &pb.Subscription{Path: path, Mode: pb.SubscriptionMode_SAMPLE, SampleInterval: uint64(interval)}
	default:
		return &pb.Subscription{Path: path, Mode: pb.SubscriptionMode_SAMPLE}
	}
}

// A plan is one subscription. The paths that it lacks are polled.
type plan struct {
	items []planItem
	// present has the paths at which a Get has shown data.
	present []*pb.Path
}

type planItem struct {
	path *pb.Path
	mode mode
}

func (p plan) with(m mode, paths ...*pb.Path) plan {
	p.items = slices.Clip(p.items)
	for _, path := range paths {
		p.items = append(p.items, planItem{path, m})
	}
	return p
}

func (p plan) modeOf(path *pb.Path) (m mode, isIn bool) {
	i := slices.IndexFunc(p.items, func(item planItem) bool { return proto.Equal(item.path, path) })
	if i < 0 {
		return 0, false
	}
	return p.items[i].mode, true
}

// lacking returns those of some paths that are not in p.
func (p plan) lacking(paths []*pb.Path) []*pb.Path {
	return slices.DeleteFunc(slices.Clone(paths), func(path *pb.Path) bool {
		_, isIn := p.modeOf(path)
		return isIn
	})
}

func (p plan) gaps(paths []*pb.Path) southbound.Gaps {
	gaps := southbound.Gaps{Unwatched: p.lacking(paths)}
	for _, path := range paths {
		if m, isIn := p.modeOf(path); isIn && m != onChange {
			gaps.Sampled = append(gaps.Sampled, path)
		}
	}
	return gaps
}

func (p plan) summary(paths []*pb.Path) string {
	gaps := p.gaps(paths)
	return fmt.Sprintf("%d paths on change, %d sampled, %d polled", len(p.items)-len(gaps.Sampled), len(gaps.Sampled), len(gaps.Unwatched))
}

func has(paths []*pb.Path, path *pb.Path) bool {
	return slices.ContainsFunc(paths, func(other *pb.Path) bool { return proto.Equal(other, path) })
}
