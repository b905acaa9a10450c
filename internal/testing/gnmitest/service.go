package gnmitest

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/internal/testing/devicetest"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/tree"
)

// admit returns the quirks under which a call is answered, once it is.
func (d *Device) admit(ctx context.Context) (Quirks, error) {
	for {
		d.mu.Lock()
		q := d.quirks
		changed := d.changed
		d.mu.Unlock()
		if q.Down {
			return q, status.Error(codes.Unavailable, "rebooting")
		}
		if !q.Hangs {
			return q, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return q, ctx.Err()
		}
	}
}

func (q Quirks) encodings() []gnmi.Encoding {
	if q.Encodings == nil {
		return gnmiwire.Encodings()
	}
	return q.Encodings
}

// checkEncoding refuses one that is not among those for a call, which by default are all that the device lists.
func (q Quirks) checkEncoding(encoding gnmi.Encoding, taken []gnmi.Encoding) error {
	if taken == nil {
		taken = q.encodings()
	}
	if !slices.Contains(taken, encoding) {
		return status.Errorf(codes.Unimplemented, "unsupported encoding: %s", encoding)
	}
	return nil
}

// Capabilities gives the encodings.
func (d *Device) Capabilities(ctx context.Context, _ *gnmi.CapabilityRequest) (*gnmi.CapabilityResponse, error) {
	q, err := d.admit(ctx)
	reply := &gnmi.CapabilityResponse{SupportedEncodings: q.encodings()}
	for _, name := range q.Models {
		reply.SupportedModels = append(reply.SupportedModels, &gnmi.ModelData{Name: name})
	}
	return reply, err
}

func (d *Device) patterns(q Quirks, paths ...*gnmi.Path) ([]tree.Path, error) {
	var all []tree.Path
	for _, path := range paths {
		if err := q.checkPath(path); err != nil {
			return nil, err
		}
		found, err := gnmiwire.Patterns(d.model.Root, path)
		if err != nil || (len(found[0]) > 0 && found[0][0].Schema.Name == q.Lacks) {
			return nil, status.Errorf(codes.InvalidArgument, "no such path %v", path)
		}
		all = append(all, found...)
	}
	return all, nil
}

// Get gives what the device has, or NotFound.
func (d *Device) Get(ctx context.Context, req *gnmi.GetRequest) (*gnmi.GetResponse, error) {
	q, err := d.admit(ctx)
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	d.gets = append(d.gets, req)
	d.mu.Unlock()
	select {
	case <-time.After(q.GetDelay):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	switch {
	case q.GetFails:
		return nil, status.Error(codes.Internal, "the database is busy")
	case q.NoGetTypes && req.GetType() != gnmi.GetRequest_ALL:
		return nil, status.Error(codes.Unimplemented, "only ALL")
	case q.GetsOnlyConfig && req.GetType() != gnmi.GetRequest_CONFIG:
		return nil, status.Error(codes.Unimplemented, "only CONFIG")
	case q.GetsOnlyTops && len(req.GetPath()[0].GetElem()) > 1:
		return nil, status.Error(codes.InvalidArgument, "only top-level nodes")
	}
	patterns, err := d.patterns(q, req.GetPath()...)
	if err = cmp.Or(q.checkEncoding(req.GetEncoding(), q.GetEncodings), err); err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	found := d.view(req.GetType()).Select(patterns...)
	if found == nil {
		return nil, status.Error(codes.NotFound, "no data")
	}
	return &gnmi.GetResponse{Notification: []*gnmi.Notification{q.changes(nil, found, req.GetEncoding())}}, nil
}

// changes returns the notification that turns was into now.
func (q Quirks) changes(was, now *tree.Node, encoding gnmi.Encoding) *gnmi.Notification {
	n := &gnmi.Notification{Timestamp: time.Now().UnixNano()}
	update := func(p tree.Path, val *gnmi.TypedValue) {
		n.Update = append(n.Update, &gnmi.Update{Path: q.path(p), Val: val})
	}
	for _, ed := range tree.Diff(was, now) {
		switch {
		case ed.Op == tree.Remove:
			n.Delete = append(n.Delete, q.path(ed.Path))
		case ed.Op == tree.Reorder, q.Subtrees:
		case ed.Path.AtValue():
			update(ed.Path, gnmiwire.Value(ed.Path.Last().Schema, ed.Value, encoding))
		default:
			ed.Node.Walk(ed.Path, func(p tree.Path, leaf tree.Leaf) bool {
				update(p, gnmiwire.Value(p.Last().Schema, leaf.Value, encoding))
				return true
			})
		}
	}
	for top := range now.Children() {
		if q.Subtrees && tree.Diff(was.Child(top.Schema()), top) != nil {
			update(tree.Path{{Schema: top.Schema()}}, gnmiwire.Subtree(top, gnmi.Encoding_JSON_IETF))
		}
	}
	return n
}

func (q Quirks) path(p tree.Path) *gnmi.Path {
	path := gnmiwire.Path(p)
	for _, elem := range path.GetElem() {
		if q.Subtrees {
			elem.Name = "box:" + elem.GetName()
		}
	}
	return path
}

// Set takes all of a request or none, unless the device TakesPart.
func (d *Device) Set(ctx context.Context, req *gnmi.SetRequest) (*gnmi.SetResponse, error) {
	q, err := d.admit(ctx)
	if err != nil {
		return nil, err
	}
	d.change(func() {
		d.sets = append(d.sets, req)
		var next *tree.Node
		if next, err = d.set(q, req); next != d.config && !q.Forgets {
			d.config = next
		}
	})
	if q.LosesReply {
		err = status.Error(codes.Unavailable, "connection reset")
	}
	return &gnmi.SetResponse{}, err
}

// set returns what the device has stored after a request, also beside an error. The caller holds mu.
func (d *Device) set(q Quirks, req *gnmi.SetRequest) (*tree.Node, error) {
	config := d.config
	if err := q.checkSet(req); err != nil {
		return config, err
	}
	var edits []tree.Edit
	for _, path := range req.GetDelete() {
		more, err := gnmiwire.Delete(d.model.Root, path)
		if err != nil {
			return config, err
		}
		edits = append(edits, more...)
	}
	for _, entry := range q.Permanent {
		edits = append(edits, devicetest.Merge(d.t, d.model, entry, "{}"))
	}
	for i, u := range slices.Concat(req.GetReplace(), req.GetUpdate()) {
		op := tree.Merge
		if i < len(req.GetReplace()) {
			op = tree.Replace
		}
		ed, err := gnmiwire.Write(d.model.Root, op, u.GetPath(), u.GetVal(), jsonwire.Options{Wrapped: q.Wrapped})
		if err != nil && q.Wrapped {
			return config, status.Error(codes.InvalidArgument, "cannot unmarshal the payload")
		} else if err != nil {
			return config, err
		}
		edits = append(edits, ed)
	}
	next, err := tree.Apply(config, edits...)
	if err != nil {
		return config, err
	}
	stored := next
	e := tree.NewEditor()
	tree.DiffLeaves(config, next, func(p tree.Path, c tree.LeafChange) {
		if !c.New.Exists() {
			return
		}
		if q.Alters != nil {
			stored = e.Put(stored, p, q.Alters(p, c.New.Value), 0)
		}
		if q.Refuses == nil {
			return
		}
		if refusal := q.Refuses(p, c.New.Value); refusal != nil {
			err = cmp.Or(err, refusal)
			stored = e.Put(stored, p, c.Old.Value, 0)
		}
	})
	if err != nil && !q.TakesPart {
		return config, err
	}
	return stored, err
}

// Subscribe streams changes, or samples if any path asks for those.
func (d *Device) Subscribe(stream gnmi.GNMI_SubscribeServer) error {
	q, err := d.admit(stream.Context())
	if err != nil {
		return err
	}
	req, err := stream.Recv()
	if err != nil {
		return err
	}
	s := subscription{d: d, stream: stream, encoding: req.GetSubscribe().GetEncoding()}
	if err := q.checkEncoding(s.encoding, q.StreamEncodings); err != nil {
		if q.SilentOnEncoding {
			<-stream.Context().Done()
		}
		return err
	}
	for _, sub := range req.GetSubscribe().GetSubscription() {
		if q.NoSubscribe || (q.NoOnChange && sub.GetMode() != gnmi.SubscriptionMode_SAMPLE) {
			return status.Errorf(codes.Unimplemented, "no %s", sub.GetMode())
		}
		patterns, err := d.patterns(q, sub.GetPath())
		if err != nil {
			return err
		}
		s.patterns = append(s.patterns, patterns...)
		if sub.GetMode() == gnmi.SubscriptionMode_SAMPLE {
			s.interval = cmp.Or(time.Duration(sub.GetSampleInterval()), time.Second)
		}
	}
	injected := make(chan *gnmi.Notification, 1024)
	d.change(func() { d.streams[injected] = true })
	defer d.change(func() { delete(d.streams, injected) })
	return s.serve(injected, !q.NoSync)
}

type subscription struct {
	d        *Device
	stream   gnmi.GNMI_SubscribeServer
	patterns []tree.Path
	encoding gnmi.Encoding
	interval time.Duration
	sent     *tree.Node
}

func (s *subscription) serve(injected <-chan *gnmi.Notification, marksSync bool) error {
	changed, err := s.catchUp()
	if err == nil && marksSync {
		err = s.stream.Send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_SyncResponse{SyncResponse: true}})
	}
	for samples := time.Tick(s.interval); err == nil; {
		select {
		case <-s.stream.Context().Done():
			return nil
		case n := <-injected:
			err = s.send(n)
		case <-samples:
			s.sent = nil
			_, err = s.catchUp()
		case <-changed:
			changed, err = s.catchUp()
		}
	}
	return err
}

// catchUp sends what has changed, and returns where to wait for more unless it samples.
func (s *subscription) catchUp() (<-chan struct{}, error) {
	s.d.mu.Lock()
	changed := s.d.changed
	s.d.mu.Unlock()
	q, err := s.d.admit(s.stream.Context())
	if err != nil {
		return nil, err
	}
	if q.StreamPaused {
		return changed, nil
	}
	kind := gnmi.GetRequest_ALL
	if q.StreamsOnlyState {
		kind = gnmi.GetRequest_STATE
	}
	s.d.mu.Lock()
	now := s.d.without(s.d.view(kind), q.NoStreamOf).Select(s.patterns...)
	if s.interval == 0 {
		now = s.d.without(now, q.NoChangeOf)
	}
	s.d.mu.Unlock()
	n := q.changes(s.sent, now, s.encoding)
	if s.sent = now; len(n.GetUpdate())+len(n.GetDelete()) > 0 {
		err = s.send(n)
	}
	if s.interval > 0 {
		changed = nil
	}
	return changed, err
}

func (s *subscription) send(n *gnmi.Notification) error {
	return s.stream.Send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Update{Update: n}})
}
