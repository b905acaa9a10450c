package gnmi_test

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	pb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/testing/certtest"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/testing/gnmitest"
	"github.com/opstate/opstate/southbound"
	"github.com/opstate/opstate/southbound/gnmi"
)

func TestMain(m *testing.M) { gatewaytest.Main(m) }

const hostname = `{"system":{"config":{"hostname":"a"}}}`

var paths = []*pb.Path{{Elem: []*pb.PathElem{{Name: "system"}}}, {Elem: []*pb.PathElem{{Name: "routes"}}}}

type observer struct {
	updates, raw atomic.Int32
	synced       chan southbound.Gaps
}

func (o *observer) Update(*pb.Notification)     { o.updates.Add(1) }
func (o *observer) Synced(gaps southbound.Gaps) { o.synced <- gaps }

type wireObserver struct{ *observer }

func (o wireObserver) UpdateWire([]byte) error {
	o.raw.Add(1)
	return nil
}

type watching struct {
	*gnmi.Driver
	*observer
	gaps  southbound.Gaps
	ended chan error
}

// watch returns once the driver is in sync, or with the reason that it is not.
func watch(t *testing.T, o gnmi.Options, prepare ...func(*watching) southbound.Observer) (*watching, error) {
	t.Helper()
	driver, err := gnmi.New(o)
	if err != nil {
		t.Fatal(err)
	}
	w := &watching{Driver: driver, observer: &observer{synced: make(chan southbound.Gaps, 1)}, ended: make(chan error, 1)}
	var to southbound.Observer = w.observer
	for _, f := range prepare {
		to = f(w)
	}
	var running sync.WaitGroup
	running.Go(func() { w.ended <- driver.Watch(t.Context(), paths, to) })
	t.Cleanup(running.Wait)
	select {
	case w.gaps = <-w.synced:
		return w, nil
	case err := <-w.ended:
		return nil, err
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if want == "" && err != nil || want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestTLS(t *testing.T) {
	ca, other := certtest.New(t), certtest.New(t)
	serve := func(clientCA string) string {
		cert, key := ca.Issue("box")
		config, err := access.TLSFiles{Cert: cert, Key: key, CA: clientCA}.Server(slog.Default())
		if err != nil {
			t.Fatal(err)
		}
		return gnmitest.Start(t, hostname, gnmitest.Quirks{}, grpc.Creds(credentials.NewTLS(config))).Address
	}
	plain, oneWay, mutual := gnmitest.Start(t, hostname, gnmitest.Quirks{}).Address, serve(""), serve(ca.File)
	cert, key := ca.Issue("gateway")
	for name, c := range map[string]struct {
		options gnmi.Options
		want    string
	}{
		"trusted":        {gnmi.Options{Address: oneWay, TLS: gnmi.TLS{CA: ca.File}}, ""},
		"unverified":     {gnmi.Options{Address: oneWay, TLS: gnmi.TLS{SkipVerify: true}}, ""},
		"mutual":         {gnmi.Options{Address: mutual, TLS: gnmi.TLS{CA: ca.File, Cert: cert, Key: key}}, ""},
		"no certificate": {gnmi.Options{Address: mutual, TLS: gnmi.TLS{CA: ca.File}}, mutual + ": "},
		"another CA":     {gnmi.Options{Address: oneWay, TLS: gnmi.TLS{CA: other.File}}, "unknown authority"},
		"another name":   {gnmi.Options{Address: oneWay, TLS: gnmi.TLS{CA: ca.File, ServerName: "other"}}, "other"},
		"a missing file": {gnmi.Options{Address: oneWay, TLS: gnmi.TLS{CA: "nowhere.pem"}}, "nowhere.pem"},
		"a plain device": {gnmi.Options{Address: plain}, "set insecure: true"},
		"a plain driver": {gnmi.Options{Address: oneWay, Insecure: true}, oneWay + ": "},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := watch(t, c.options)
			wantError(t, err, c.want)
		})
	}
}

func TestAWrongAddress(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	// It takes the connection, and says nothing.
	_, err = watch(t, gnmi.Options{Address: listener.Addr().String(), Insecure: true, Timeout: 50 * time.Millisecond})
	wantError(t, err, "it does not answer")
}

func TestPasswords(t *testing.T) {
	check := func(ctx context.Context) error {
		md, _ := metadata.FromIncomingContext(ctx)
		if login := strings.Join(append(md["username"], md["password"]...), ":"); login != "admin:open sesame" {
			return status.Errorf(codes.Unauthenticated, "no %s here", login)
		}
		return nil
	}
	box := gnmitest.Start(t, hostname, gnmitest.Quirks{},
		grpc.UnaryInterceptor(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
			if err := check(ctx); err != nil {
				return nil, err
			}
			return next(ctx, req)
		}),
		grpc.StreamInterceptor(func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, next grpc.StreamHandler) error {
			if err := check(stream.Context()); err != nil {
				return err
			}
			return next(server, stream)
		}))
	file := filepath.Join(t.TempDir(), "secret")
	if err := os.WriteFile(file, []byte("\ufeffopen sesame\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("RIGHT", "open sesame")
	t.Setenv("WRONG", "hunter2")
	for _, c := range []struct{ file, env, want string }{
		{file: file},
		{env: "RIGHT"},
		{env: "WRONG", want: "it refuses the username or the password: no admin:**** here"},
		{env: "OPSTATE_NOT_SET", want: "OPSTATE_NOT_SET is not set"},
		{file: file + "2", want: "password-file: "},
	} {
		_, err := watch(t, gnmi.Options{Address: box.Address, Insecure: true, Username: "admin", PasswordFile: c.file, PasswordEnv: c.env})
		wantError(t, err, c.want)
	}
}

func TestItTakesTheBestThatADeviceOffers(t *testing.T) {
	for name, c := range map[string]struct {
		quirks                      gnmitest.Quirks
		sampled, unwatched, streams int
		encoding                    pb.Encoding
	}{
		"changes":  {gnmitest.Quirks{}, 0, 0, 1, pb.Encoding_JSON_IETF},
		"samples":  {gnmitest.Quirks{NoOnChange: true, Encodings: []pb.Encoding{pb.Encoding_PROTO, pb.Encoding_JSON}}, 2, 0, 1, pb.Encoding_JSON},
		"one path": {gnmitest.Quirks{Lacks: "routes", Encodings: []pb.Encoding{pb.Encoding_PROTO}}, 0, 1, 1, pb.Encoding_PROTO},
		"nothing":  {gnmitest.Quirks{NoSubscribe: true}, 0, 2, 0, pb.Encoding_JSON_IETF},
	} {
		t.Run(name, func(t *testing.T) {
			box := gnmitest.Start(t, hostname, c.quirks)
			w, err := watch(t, gnmi.Options{Address: box.Address, Insecure: true, SampleInterval: time.Hour})
			if err != nil {
				t.Fatal(err)
			}
			if len(w.gaps.Sampled) != c.sampled || len(w.gaps.Unwatched) != c.unwatched || w.Encoding() != c.encoding {
				t.Errorf("the gaps are %v, and the encoding is %s", w.gaps, w.Encoding())
			}
			if got := int(w.updates.Load()); got != c.streams {
				t.Errorf("the first values came %d times, want %d", got, c.streams)
			}
		})
	}
	box := gnmitest.Start(t, hostname, gnmitest.Quirks{Encodings: []pb.Encoding{pb.Encoding_ASCII}})
	_, err := watch(t, gnmi.Options{Address: box.Address, Insecure: true})
	wantError(t, err, "offers the encodings [ASCII]")
}

func TestAnObserverThatReadsBytesGetsBytes(t *testing.T) {
	box := gnmitest.Start(t, hostname, gnmitest.Quirks{})
	w, err := watch(t, gnmi.Options{Address: box.Address, Insecure: true}, func(w *watching) southbound.Observer { return wireObserver{w.observer} })
	if err != nil || w.raw.Load() != 1 || w.updates.Load() != 0 {
		t.Errorf("%v, %+v", err, w)
	}
}

func TestADeviceThatStopsAnsweringIsLost(t *testing.T) {
	box := gnmitest.Start(t, hostname, gnmitest.Quirks{})
	w, err := watch(t, gnmi.Options{Address: box.Address, Insecure: true, Timeout: time.Second})
	if err != nil {
		t.Fatal(err)
	}
	box.Become(gnmitest.Quirks{Hangs: true})
	wantError(t, <-w.ended, "it does not answer")
	if _, refused := errors.AsType[*southbound.Refusal](w.Set(t.Context(), &pb.SetRequest{})); refused {
		t.Error("a Set with no connection counts as refused")
	}
}

func TestMasterArbitration(t *testing.T) {
	noExtensions := grpc.UnaryInterceptor(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		if set, ok := req.(*pb.SetRequest); ok && len(set.GetExtension()) > 0 {
			return nil, status.Error(codes.Unimplemented, "no extensions")
		}
		return next(ctx, req)
	})
	for want, options := range map[uint64][]grpc.ServerOption{7: nil, 0: {noExtensions}} {
		box := gnmitest.Start(t, hostname, gnmitest.Quirks{}, options...)
		w, err := watch(t, gnmi.Options{Address: box.Address, Insecure: true, Target: "inner"}, func(w *watching) southbound.Observer {
			w.Elect(7)
			return w.observer
		})
		if err != nil {
			t.Fatal(err)
		}
		wantError(t, w.Set(t.Context(), &pb.SetRequest{Delete: paths[:1]}), "")
		for _, set := range box.Sets() {
			var got uint64
			for _, e := range set.GetExtension() {
				got = e.GetMasterArbitration().GetElectionId().GetLow()
			}
			if got != want || set.GetPrefix().GetTarget() != "inner" {
				t.Errorf("want election id %d in %v", want, set)
			}
		}
		if announced := len(box.Sets()) == 2; announced != (want != 0) {
			t.Errorf("the device had %v", box.Sets())
		}
	}
}

func TestBadOptions(t *testing.T) {
	const address = "127.0.0.1:9339"
	for want, o := range map[string]gnmi.Options{
		"host:port":          {Address: "127.0.0.1"},
		"insecure and tls":   {Address: address, Insecure: true, TLS: gnmi.TLS{CA: "ca"}},
		"both cert and key":  {Address: address, TLS: gnmi.TLS{Cert: "cert"}},
		"password-file and":  {Address: address, Username: "u", PasswordFile: "f", PasswordEnv: "E"},
		"needs a username":   {Address: address, PasswordEnv: "E"},
		"cannot be negative": {Address: address, Timeout: -1},
	} {
		_, err := gnmi.New(o)
		wantError(t, err, want)
	}
}
