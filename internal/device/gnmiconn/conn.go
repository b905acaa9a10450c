// Package gnmiconn owns one gRPC connection to a gNMI device: TLS and the login, the limits
// on calls, and what each failure means. The gNMI driver and the probe make their calls through it.
package gnmiconn

import (
	"context"
	"fmt"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/textfile"
)

const (
	// window lets a device send a burst without waiting to be told that there is room.
	window     = 8 << 20
	maxMessage = 512 << 20
)

// DefaultTimeout is how long a device may leave a call unanswered.
const DefaultTimeout = 10 * time.Second

// Options say where a device is and how to log in.
type Options struct {
	Address  string
	Insecure bool
	TLS      TLS

	Username, PasswordFile, PasswordEnv string

	// Dial, if set, takes the place of plain TCP.
	Dial func(ctx context.Context, address string) (net.Conn, error)
}

// TLS is that of the gNMI driver's options.
type TLS struct {
	CA, Cert, Key string
	ServerName    string
	SkipVerify    bool
}

// A Device is what has to outlast a connection: the calls that were made, and the logins that failed.
type Device struct {
	gate   gate
	logins logins
}

// NewDevice returns a Device with some limits, of which 0 is none.
func NewDevice(callsPerMinute, concurrentCalls int) *Device {
	return &Device{gate: gate{perMinute: callsPerMinute, concurrent: concurrentCalls}}
}

// RetryLogin ends the wait that follows rejected logins.
func (d *Device) RetryLogin() { d.logins.reset() }

// A Conn is one connection. It is safe for concurrent use.
type Conn struct {
	device   *Device
	options  Options
	password string
	grpc     *grpc.ClientConn
	client   gnmi.GNMIClient
	heard    atomic.Bool
	calls    atomic.Int64
}

// Dial reads the files that the options name, and returns a connection that is opened by its first call.
func (d *Device) Dial(o Options) (*Conn, error) {
	transport, err := o.transport()
	if err != nil {
		return nil, err
	}
	password, err := o.password()
	if err != nil {
		return nil, err
	}
	d.logins.use(o.Username, password)
	options := []grpc.DialOption{
		grpc.WithTransportCredentials(transport),
		grpc.WithNoProxy(),
		grpc.WithUserAgent("opstate"),
		grpc.WithStaticStreamWindowSize(window),
		grpc.WithStaticConnWindowSize(2 * window),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxMessage)),
	}
	if o.Dial != nil {
		options = append(options, grpc.WithContextDialer(o.Dial))
	}
	if o.Username != "" {
		options = append(options, grpc.WithPerRPCCredentials(login{"username": o.Username, "password": password}))
	}
	conn, err := grpc.NewClient("passthrough:///"+o.Address, options...)
	if err != nil {
		return nil, err
	}
	return &Conn{device: d, options: o, password: password, grpc: conn, client: gnmi.NewGNMIClient(conn)}, nil
}

// Close ends the connection and its calls.
func (c *Conn) Close() { _ = c.grpc.Close() } // it fails only if it was closed before

// WasHeard reports whether the device has answered anything since the last call of WasHeard.
func (c *Conn) WasHeard() bool { return c.heard.Swap(false) }

// Calls returns how many have been made.
func (c *Conn) Calls() int { return int(c.calls.Load()) }

// Capabilities waits for its turn, and then at most timeout.
func (c *Conn) Capabilities(ctx context.Context, timeout time.Duration) (*gnmi.CapabilityResponse, error) {
	leave, err := c.enter(ctx, otherCall)
	if err != nil {
		return nil, err
	}
	defer leave()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	reply, err := c.client.Capabilities(ctx, &gnmi.CapabilityRequest{})
	if status.Code(err) == codes.PermissionDenied {
		// Anyone who may log in may ask this.
		err = status.Error(codes.Unauthenticated, status.Convert(err).Message())
	}
	if err == nil {
		// Some devices answer it without looking at the login.
		c.heard.Store(true)
		return reply, nil
	}
	return nil, c.result(err)
}

// Get waits for its turn, and then at most timeout, unless that is 0.
func (c *Conn) Get(ctx context.Context, req *gnmi.GetRequest, timeout time.Duration) (*gnmi.GetResponse, error) {
	leave, err := c.enter(ctx, readCall)
	if err != nil {
		return nil, err
	}
	defer leave()
	if timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	reply, err := c.client.Get(ctx, req)
	return reply, c.result(err)
}

// Set waits for its turn, and then as long as ctx lasts.
func (c *Conn) Set(ctx context.Context, req *gnmi.SetRequest) error {
	leave, err := c.enter(ctx, otherCall)
	if err != nil {
		return err
	}
	defer leave()
	_, err = c.client.Set(ctx, req)
	return c.result(err)
}

func (c *Conn) enter(ctx context.Context, kind callKind) (leave func(), err error) {
	if err := c.device.logins.check(); err != nil {
		return nil, &Error{Cause: LoginRefused, Code: codes.Unauthenticated, text: c.options.Address + ": " + err.Error()}
	}
	c.calls.Add(1)
	return c.device.gate.enter(ctx, kind)
}

// result notes how a call has ended, and returns that as an *Error.
func (c *Conn) result(err error) error {
	if err == nil {
		c.heard.Store(true)
		c.device.logins.reset()
		c.device.gate.noteThrottled(false)
		return nil
	}
	e := c.explain(err)
	switch e.Cause {
	case LoginRefused:
		c.device.logins.reject(e.Words)
	case Throttled:
		c.device.gate.noteThrottled(true)
	default:
	}
	if e.IsAnswer() {
		c.heard.Store(true)
	}
	return e
}

func (o Options) transport() (credentials.TransportCredentials, error) {
	if o.Insecure {
		return insecure.NewCredentials(), nil
	}
	config, err := access.TLSFiles{CA: o.TLS.CA, Cert: o.TLS.Cert, Key: o.TLS.Key}.Client()
	if err != nil {
		return nil, err
	}
	config.ServerName = o.TLS.ServerName
	config.InsecureSkipVerify = o.TLS.SkipVerify
	return credentials.NewTLS(config), nil
}

func (o Options) password() (string, error) {
	switch {
	case o.PasswordFile != "":
		text, err := textfile.Read(o.PasswordFile)
		if err != nil {
			return "", fmt.Errorf("password-file: %w", err)
		}
		return strings.TrimRight(string(text), "\r\n"), nil
	case o.PasswordEnv != "":
		password, ok := os.LookupEnv(o.PasswordEnv)
		if !ok {
			return "", fmt.Errorf("password-env: the variable %s is not set", o.PasswordEnv)
		}
		return password, nil
	default:
		return "", nil
	}
}

// login is the metadata that gNMI devices take credentials from.
type login map[string]string

func (l login) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return l, nil
}

// RequireTransportSecurity leaves that choice to Options.Insecure.
func (login) RequireTransportSecurity() bool { return false }
