package gnmitest

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Demands are what a Device asks of a request, as a vendor's does. It refuses any that falls short.
type Demands struct {
	Origin     string   // of every path
	ModuleName bool     // on the first element of every path
	Only       []string // the top-level nodes that it has, if not all
	NoRoot     bool     // in a Get

	TypedLeaves bool // in a Set
	JSONValues  bool
	Wrapped     bool

	GetEncodings, StreamEncodings []gnmi.Encoding // if not those that it lists
	SilentOnEncoding              bool            // a stream in another is not refused

	CallsPerMinute, ConcurrentCalls int
	SetsFail                        error // is the answer to each
}

func (m Demands) checkPath(path *gnmi.Path) error {
	elems := path.GetElem()
	switch {
	case path.GetOrigin() != m.Origin:
		return status.Errorf(codes.InvalidArgument, "the origin %q is not supported", path.GetOrigin())
	case len(elems) == 0 && m.NoRoot:
		return status.Error(codes.InvalidArgument, "name a model")
	case len(elems) == 0:
		return nil
	case m.ModuleName && !strings.Contains(elems[0].GetName(), ":"):
		return status.Error(codes.InvalidArgument, "no module is named")
	case m.Only != nil && !slices.Contains(m.Only, elems[0].GetName()[strings.IndexByte(elems[0].GetName(), ':')+1:]):
		return status.Error(codes.InvalidArgument, "no such path")
	}
	return nil
}

func (m Demands) checkSet(req *gnmi.SetRequest) error {
	for _, path := range req.GetDelete() {
		if err := m.checkPath(path); err != nil {
			return err
		}
	}
	for _, u := range slices.Concat(req.GetReplace(), req.GetUpdate()) {
		json := slices.Concat(u.GetVal().GetJsonIetfVal(), u.GetVal().GetJsonVal())
		isObject := bytes.HasPrefix(json, []byte("{"))
		switch {
		case m.TypedLeaves && json != nil && !isObject:
			return status.Error(codes.Internal, "cannot convert a leaf to a scalar")
		case m.JSONValues && json == nil:
			return status.Error(codes.Unimplemented, "not supported")
		case m.Wrapped && !isObject:
			return status.Error(codes.InvalidArgument, "cannot unmarshal the payload")
		}
		if err := m.checkPath(u.GetPath()); err != nil {
			return err
		}
	}
	return m.SetsFail
}

// Calls returns when each call so far came, and how many of them were one too many.
func (d *Device) Calls() (times []time.Time, throttled int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.calls), d.throttled
}

// count makes a call, unless it is one too many.
func (d *Device) count(call func() error) error {
	d.mu.Lock()
	d.calls = append(d.calls, time.Now())
	d.open++
	limit := d.quirks.CallsPerMinute
	isOver := limit > 0 && len(d.calls) > limit && time.Since(d.calls[len(d.calls)-limit-1]) < time.Minute
	if isOver = isOver || (d.quirks.ConcurrentCalls > 0 && d.open > d.quirks.ConcurrentCalls); isOver {
		d.throttled++
	}
	d.mu.Unlock()
	defer func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.open--
	}()
	if isOver {
		return status.Error(codes.ResourceExhausted, "too many calls")
	}
	return call()
}

func (d *Device) counting() []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.ChainUnaryInterceptor(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (reply any, err error) {
			err = d.count(func() (err error) {
				reply, err = next(ctx, req)
				return err
			})
			return reply, err
		}),
		grpc.ChainStreamInterceptor(func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, next grpc.StreamHandler) error {
			return d.count(func() error { return next(server, stream) })
		}),
	}
}
