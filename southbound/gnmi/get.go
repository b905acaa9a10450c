package gnmi

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	pb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"github.com/opstate/opstate/internal/device/dialect"
	"github.com/opstate/opstate/internal/device/gnmiconn"
	"github.com/opstate/opstate/internal/device/hint"
	"github.com/opstate/opstate/southbound"
	"github.com/opstate/opstate/translate"
)

// get asks for one path, in other encodings too until one has worked.
func (s *session) get(ctx context.Context, path *pb.Path, kind pb.GetRequest_DataType) ([]*pb.Notification, error) {
	h := hint.Of(ctx)
	isRoot := len(path.GetElem()) == 0
	if isRoot && s.options.Origin == dialect.OriginModule {
		return nil, &southbound.Refusal{Reason: "the root is in no module, so it has no origin"}
	}
	if isRoot && s.refusesRoot.Load() {
		return nil, &southbound.Refusal{Reason: "the device does not give the root"}
	}
	kinds := s.getTypes.toTry(kind, h.IsExact, s.keys.getTypes)
	if len(kinds) == 0 {
		return nil, &southbound.Refusal{Reason: fmt.Sprintf("the device has no Get of the type %s", kind)}
	}
	var firstRefusal error
	for _, encoding := range s.getEncodings.toTry() {
		reply, err := s.getIn(ctx, encoding, path, kinds)
		if err == nil {
			s.getEncodings.works(h.Log, encoding)
			return dialect.Attributed(reply.GetNotification(), dialect.Top(h.Root, path)), nil
		}
		switch failure := gnmiconn.Failure(err); {
		case failure.Code == codes.NotFound:
			return nil, nil
		case !failure.IsAnswer():
			s.getEncodings.doubt()
			return nil, err
		case !gnmiconn.IsRefusal(err):
			return nil, outcome(err)
		case firstRefusal == nil && !dialect.NamesAForm(failure.Words) && (isRoot || !mayBeAboutRequest(failure.Code) || !s.getTypes.isFirstDoubt()):
			// Many devices lack a path, or give no root. That is worth the other encodings only once.
			return nil, outcome(err)
		}
		firstRefusal = cmp.Or(firstRefusal, err)
	}
	return nil, outcome(firstRefusal)
}

func mayBeAboutRequest(code codes.Code) bool {
	return code == codes.Unimplemented || code == codes.InvalidArgument
}

// getIn asks for the first of some types that the device takes.
func (s *session) getIn(ctx context.Context, encoding pb.Encoding, path *pb.Path, kinds []pb.GetRequest_DataType) (reply *pb.GetResponse, err error) {
	h := hint.Of(ctx)
	req := &pb.GetRequest{Prefix: s.prefix(), Path: []*pb.Path{s.keys.naming.Path(h.Root, path)}, Encoding: encoding}
	for _, req.Type = range kinds {
		if reply, err = s.conn.Get(ctx, req, 0); err == nil {
			s.getTypes.answered(req.GetType(), path)
			break
		}
		failure := gnmiconn.Failure(err)
		if !mayBeAboutRequest(failure.Code) || dialect.NamesAForm(failure.Words) {
			break
		}
		s.getTypes.refused(req.GetType(), path, failure.Code)
	}
	if lacking := s.getTypes.lacking(); lacking != "" {
		s.memory.note(h.Log, "get-types", "not "+lacking)
	}
	return reply, err
}

// maxPlacesNoted bounds what getTypes keeps of a device that keeps refusing.
const maxPlacesNoted = 256

// getTypes finds out which types of Get a device lacks: those that it has never
// answered, and has refused where it answers another. Elsewhere it may lack the path.
type getTypes struct {
	mu         sync.Mutex
	works      map[pb.GetRequest_DataType]bool
	answeredAt map[string]bool
	refusedAt  map[refusedGet]bool
	hasDoubted bool
}

type refusedGet struct {
	kind  pb.GetRequest_DataType
	place string
}

// toTry returns the types that can answer a Get. given is those that the user has named, if any.
func (g *getTypes) toTry(kind pb.GetRequest_DataType, isExact bool, given []pb.GetRequest_DataType) []pb.GetRequest_DataType {
	g.mu.Lock()
	defer g.mu.Unlock()
	kinds := []pb.GetRequest_DataType{kind}
	if kind != pb.GetRequest_ALL && !isExact && !g.works[kind] {
		kinds = append(kinds, pb.GetRequest_ALL)
	}
	return slices.DeleteFunc(kinds, func(kind pb.GetRequest_DataType) bool {
		if given != nil {
			return !slices.Contains(given, kind)
		}
		return g.lacks(kind)
	})
}

func (g *getTypes) lacks(kind pb.GetRequest_DataType) bool {
	for get := range g.refusedAt {
		if get.kind == kind && g.answeredAt[get.place] {
			return !g.works[kind]
		}
	}
	return false
}

// lacking names the types that the device lacks.
func (g *getTypes) lacking() string {
	g.mu.Lock()
	defer g.mu.Unlock()
	var names []string
	for _, kind := range [...]pb.GetRequest_DataType{pb.GetRequest_ALL, pb.GetRequest_CONFIG, pb.GetRequest_STATE} {
		if g.lacks(kind) {
			names = append(names, dialect.Name(kind))
		}
	}
	return strings.Join(names, ", ")
}

func (g *getTypes) answered(kind pb.GetRequest_DataType, path *pb.Path) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.works == nil {
		g.works = map[pb.GetRequest_DataType]bool{}
		g.answeredAt = map[string]bool{}
	}
	g.works[kind] = true
	if len(g.answeredAt) < maxPlacesNoted {
		g.answeredAt[translate.PathString(path)] = true
		g.answeredAt[topOf(path)] = true
	}
}

func (g *getTypes) refused(kind pb.GetRequest_DataType, path *pb.Path, code codes.Code) {
	g.mu.Lock()
	defer g.mu.Unlock()
	place := translate.PathString(path)
	if code == codes.Unimplemented {
		// With any other code, it may be the depth of the path that the device minds.
		place = topOf(path)
	}
	if g.refusedAt == nil {
		g.refusedAt = map[refusedGet]bool{}
	}
	if !g.works[kind] && len(g.refusedAt) < maxPlacesNoted {
		g.refusedAt[refusedGet{kind, place}] = true
	}
}

// isFirstDoubt is true once.
func (g *getTypes) isFirstDoubt() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	isFirst := !g.hasDoubted
	g.hasDoubted = true
	return isFirst
}

func topOf(path *pb.Path) string {
	if len(path.GetElem()) == 0 {
		return "/"
	}
	return "/" + path.GetElem()[0].GetName()
}
