// Package gnmi is the driver for devices that speak gNMI.
//
// It holds one connection to a device, and finds out what the device can do:
// its encodings, its types of Get, and for each path whether it streams
// changes, gives samples, or has to be polled. It remembers what worked.
package gnmi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync/atomic"
	"time"

	pb "github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device/dialect"
	"github.com/opstate/opstate/internal/device/gnmiconn"
	"github.com/opstate/opstate/southbound"
)

// Options say where a device is and how to log in. Only Address is required.
// Errors name each option by its key in the configuration file.
type Options struct {
	Address string // host:port
	// Target goes in the prefix of each request, for a device that serves several.
	Target string

	Insecure bool // plain text, in place of TLS
	TLS      TLS

	// The password comes from one of a file and an environment variable.
	Username     string
	PasswordFile string
	PasswordEnv  string

	// SampleInterval is asked of a device that cannot stream changes; by default 1 s.
	SampleInterval time.Duration
	// Timeout is how long a device may leave the driver without an answer
	// before it counts as lost; by default 10 s. It does not limit a Set.
	Timeout time.Duration

	// Origin is sent with every path. "module" stands for the module of the path's first node.
	Origin string
	// PathModules says which elements of a path name their module: "first", "all", "none", or by
	// default "auto", which is the first unless it is OpenConfig's or the built-in model's.
	PathModules string

	// The driver finds these out, unless they are given.
	SetEncoding       string // "typed", "json", "json-ietf" or "json-ietf-wrapped"
	GetEncoding       string // "json", "json-ietf" or "proto"
	SubscribeEncoding string // likewise
	GetTypes          string // some of "all", "config" and "state", with commas between them

	// The driver stays within these, of which 0 is no limit. A subscription counts as a call for as long as it lasts.
	MaxCallsPerMinute, MaxConcurrentCalls int
}

// keys are the Options that have to be parsed.
type keys struct {
	naming                        dialect.Naming
	getEncodings, streamEncodings []pb.Encoding
	getTypes                      []pb.GetRequest_DataType
}

func (o Options) keys() (k keys, err error) {
	k.naming = dialect.Naming{Origin: o.Origin, Modules: o.PathModules}
	if k.getEncodings, err = dialect.ParseEncodings(o.GetEncoding); err != nil {
		return k, fmt.Errorf("get-encoding: %w", err)
	}
	if k.streamEncodings, err = dialect.ParseEncodings(o.SubscribeEncoding); err != nil {
		return k, fmt.Errorf("subscribe-encoding: %w", err)
	}
	if k.getTypes, err = dialect.ParseGetTypes(o.GetTypes); err != nil {
		return k, fmt.Errorf("get-types: %w", err)
	}
	if k.getTypes != nil && !slices.Contains(k.getTypes, pb.GetRequest_ALL) && !slices.Contains(k.getTypes, pb.GetRequest_CONFIG) {
		return k, errors.New("get-types: without all or config, the configuration cannot be read; add one of them")
	}
	return k, cmp.Or(k.naming.Check(), dialect.SetForm(o.SetEncoding).Check())
}

// TLS names PEM files. Without a CA, the system's are trusted. Like the
// password, the files are read for each connection.
type TLS struct {
	CA, Cert, Key string
	ServerName    string // the name in the device's certificate, if not that in Address
	SkipVerify    bool   // accept any certificate
}

// Driver is a southbound.Driver, Watcher, Encoder and Arbiter.
type Driver struct {
	options    Options
	keys       keys
	dial       func(ctx context.Context, address string) (net.Conn, error) // nil for TCP
	device     *gnmiconn.Device
	memory     memory
	electionID atomic.Uint64
	session    atomic.Pointer[session] // nil outside Watch
}

var errNotConnected = errors.New("there is no connection to the device")

// New checks the options. It opens no file and no connection: what goes wrong
// with those is the result of Watch.
func New(o Options) (*Driver, error) {
	if _, port, err := net.SplitHostPort(o.Address); err != nil || port == "" {
		return nil, fmt.Errorf("address %q is not of the form host:port", o.Address)
	}
	switch {
	case o.Insecure && o.TLS != TLS{}:
		return nil, errors.New("insecure and tls exclude each other; give one of them")
	case (o.TLS.Cert == "") != (o.TLS.Key == ""):
		return nil, errors.New("tls needs both cert and key, or neither")
	case o.PasswordFile != "" && o.PasswordEnv != "":
		return nil, errors.New("password-file and password-env exclude each other; give one of them")
	case o.Username == "" && o.PasswordFile+o.PasswordEnv != "":
		return nil, errors.New("a password needs a username")
	case o.SampleInterval < 0 || o.Timeout < 0:
		return nil, errors.New("poll-interval and timeout cannot be negative")
	case o.MaxCallsPerMinute < 0 || o.MaxConcurrentCalls < 0:
		return nil, errors.New("max-calls-per-minute and max-concurrent-calls cannot be negative")
	}
	k, err := o.keys()
	if err != nil {
		return nil, err
	}
	o.SampleInterval = cmp.Or(o.SampleInterval, time.Second)
	o.Timeout = cmp.Or(o.Timeout, gnmiconn.DefaultTimeout)
	return &Driver{options: o, keys: k, device: gnmiconn.NewDevice(o.MaxCallsPerMinute, o.MaxConcurrentCalls)}, nil
}

// Elect makes the Sets of later connections carry id in gNMI's extension for
// master arbitration, if the device has it. The device then refuses whoever
// has a lower id. Zero is no id.
func (d *Driver) Elect(id uint64) { d.electionID.Store(id) }

// DialWith has the driver open its connections with dial, such as through a
// tunnel, in place of plain TCP. Call it before the driver is in use.
func (d *Driver) DialWith(dial func(ctx context.Context, address string) (net.Conn, error)) {
	d.dial = dial
}

// RetryLogin ends the 15 minutes that the driver waits after three rejected logins. A gateway calls it when it is reloaded.
func (d *Driver) RetryLogin() { d.device.RetryLogin() }

// Watch connects and subscribes.
func (d *Driver) Watch(ctx context.Context, paths []*pb.Path, o southbound.Observer) error {
	options := &d.options
	conn, err := d.device.Dial(gnmiconn.Options{
		Address: options.Address, Insecure: options.Insecure, TLS: gnmiconn.TLS(options.TLS), Dial: d.dial,
		Username: options.Username, PasswordFile: options.PasswordFile, PasswordEnv: options.PasswordEnv,
	})
	if err != nil {
		return err
	}
	defer conn.Close()
	s := &session{Driver: d, conn: conn}
	if err := s.greet(ctx, d.electionID.Load()); err != nil {
		return err
	}
	d.session.Store(s)
	defer d.session.CompareAndSwap(s, nil)
	return s.watch(ctx, paths, o)
}

// Get asks the device for one path.
func (d *Driver) Get(ctx context.Context, path *pb.Path, kind pb.GetRequest_DataType) ([]*pb.Notification, error) {
	if s := d.session.Load(); s != nil {
		return s.get(ctx, path, kind)
	}
	return nil, errNotConnected
}

// Set sends req as one gNMI Set.
func (d *Driver) Set(ctx context.Context, req *pb.SetRequest) error {
	if s := d.session.Load(); s != nil {
		return s.set(ctx, req)
	}
	return errNotConnected
}

// Encoding returns the best that the device offers for a Set.
func (d *Driver) Encoding() pb.Encoding {
	if s := d.session.Load(); s != nil {
		return s.subtrees
	}
	return pb.Encoding_JSON
}
