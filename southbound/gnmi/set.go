package gnmi

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	pb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/internal/device/dialect"
	"github.com/opstate/opstate/internal/device/gnmiconn"
	"github.com/opstate/opstate/internal/device/hint"
	"github.com/opstate/opstate/internal/yang/schema"
)

// set sends req, and again in another form if the device has turned it down for its form, and so has applied none of it.
func (s *session) set(ctx context.Context, req *pb.SetRequest) error {
	h := hint.Of(ctx)
	var tried []*pb.SetRequest
	var firstRefusal error
	for _, form := range s.setForms.toTry() {
		written := s.inForm(h.Root, req, form)
		if slices.ContainsFunc(tried, func(earlier *pb.SetRequest) bool { return proto.Equal(earlier, written) }) {
			continue
		}
		tried = append(tried, written)
		err := s.conn.Set(ctx, written)
		// A device that takes subtrees in one form may still want its leaves in another.
		if err == nil && (hasLeaf(req) || firstRefusal != nil) {
			s.setForms.works(h.Log, form)
		}
		if !gnmiconn.IsRefusal(err) || !dialect.IsAboutForm(gnmiconn.Failure(err).Code, gnmiconn.Failure(err).Words) {
			return outcome(err)
		}
		firstRefusal = cmp.Or(firstRefusal, err)
	}
	return outcome(firstRefusal)
}

func (s *session) inForm(root *schema.Node, req *pb.SetRequest, form dialect.SetForm) *pb.SetRequest {
	rewrite := func(updates []*pb.Update) []*pb.Update {
		var written []*pb.Update
		for _, u := range updates {
			written = append(written, &pb.Update{Path: s.keys.naming.Path(root, u.GetPath()), Val: form.Value(root, u)})
		}
		return written
	}
	written := &pb.SetRequest{Prefix: s.prefix(), Replace: rewrite(req.GetReplace()), Update: rewrite(req.GetUpdate()), Extension: s.extension}
	for _, path := range req.GetDelete() {
		written.Delete = append(written.Delete, s.keys.naming.Path(root, path))
	}
	return written
}

func hasLeaf(req *pb.SetRequest) bool {
	return slices.ContainsFunc(req.GetUpdate(), func(u *pb.Update) bool {
		return !bytes.HasPrefix(u.GetVal().GetJsonIetfVal(), []byte("{")) && !bytes.HasPrefix(u.GetVal().GetJsonVal(), []byte("{"))
	})
}
