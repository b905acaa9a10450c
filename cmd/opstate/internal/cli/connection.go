package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/spf13/cobra"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/opstate/opstate/internal/access"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
)

const (
	defaultPort    = "57400"
	connectTimeout = 10 * time.Second
)

// Connection holds the flags of every command that talks to a gateway.
type Connection struct {
	Target string
	JSON   bool

	address                          string
	timeout                          time.Duration
	files                            access.TLSFiles
	serverName                       string
	useTLS, skipVerify, plain        bool
	username, password, passwordFile string
}

// AddFlags gives cmd the flags that fill c.
func (c *Connection) AddFlags(cmd *cobra.Command) {
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVarP(&c.address, "address", "a", cmp.Or(os.Getenv("OPSTATE_ADDRESS"), "127.0.0.1:"+defaultPort), "the gateway's `host:port` ($OPSTATE_ADDRESS)")
	f.StringVarP(&c.Target, "target", "t", os.Getenv("OPSTATE_TARGET"), "the target's `name`, if there are several ($OPSTATE_TARGET)")
	f.BoolVar(&c.JSON, "json", false, "print JSON")
	f.DurationVar(&c.timeout, "timeout", 0, "give up after this long, such as 30s (default no limit)")
	f.StringVarP(&c.username, "username", "u", os.Getenv("OPSTATE_USERNAME"), "log in as this `user` ($OPSTATE_USERNAME)")
	f.StringVarP(&c.password, "password", "p", "", "the user's `password`; $OPSTATE_PASSWORD, a file or the prompt keep it out of ps")
	f.StringVar(&c.passwordFile, "password-file", "", "read the password from this `file`")
	f.BoolVar(&c.useTLS, "tls", false, "use TLS on loopback too; any other TLS flag implies it")
	f.StringVar(&c.files.CA, "tls-ca", "", "trust the CA in this `file`, in place of the system's")
	f.StringVar(&c.files.Cert, "tls-cert", "", "the client certificate's `file`")
	f.StringVar(&c.files.Key, "tls-key", "", "the client key's `file`")
	f.StringVar(&c.serverName, "tls-server-name", "", "the `name` to expect in the gateway's certificate")
	f.BoolVar(&c.skipVerify, "skip-verify", false, "use TLS, and accept any certificate")
	f.BoolVar(&c.plain, "insecure", false, "use plain text beyond loopback too")
	completeFlag(cmd, "target", c.completeTargets)
}

// Client is an open connection to a gateway.
type Client struct {
	GNMI    gnmi.GNMIClient
	Opstate opstatev1.OpstateClient

	conn   *grpc.ClientConn
	cancel context.CancelFunc
}

// Close ends the connection, and every call on it.
func (c *Client) Close() error {
	c.cancel()
	return c.conn.Close()
}

// Dial prepares a connection, which the first call opens. It also puts
// --timeout on cmd's context, so take that afterwards.
func (c *Connection) Dial(cmd *cobra.Command) (*Client, error) {
	host, port, err := net.SplitHostPort(c.address)
	if err != nil {
		host = strings.Trim(c.address, "[]")
		port = defaultPort
	}
	if strings.Contains(c.address, "/") {
		return nil, fmt.Errorf("--address %q: write it as host:port", c.address)
	}
	transport, err := c.transport(host)
	if err != nil {
		return nil, err
	}
	user, err := c.login(cmd)
	if err != nil {
		return nil, err
	}
	conn, err := grpc.NewClient("passthrough:///"+net.JoinHostPort(host, port),
		grpc.WithTransportCredentials(transport),
		grpc.WithPerRPCCredentials(user),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: backoff.DefaultConfig, MinConnectTimeout: connectTimeout}),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)))
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), cmp.Or(c.timeout, math.MaxInt64))
	cmd.SetContext(ctx)
	return &Client{GNMI: gnmi.NewGNMIClient(conn), Opstate: opstatev1.NewOpstateClient(conn), conn: conn, cancel: cancel}, nil
}

// transport is plain text only on loopback, where the gateway's default is, or when told.
func (c *Connection) transport(host string) (credentials.TransportCredentials, error) {
	asked := c.useTLS || c.skipVerify || c.serverName != "" || c.files != access.TLSFiles{}
	loopback := host == "" || host == "localhost" || net.ParseIP(host).IsLoopback()
	switch {
	case asked && c.plain:
		return nil, errors.New("--insecure means plain text, so it can't go with a TLS flag; for TLS with no check, use --skip-verify")
	case c.plain, loopback && !asked:
		return insecure.NewCredentials(), nil
	}
	config, err := c.files.Client()
	if err != nil {
		return nil, err
	}
	config.ServerName = c.serverName
	config.InsecureSkipVerify = c.skipVerify
	return credentials.NewTLS(config), nil
}

// A session is one run of a command, with its gateway and its output.
type session struct {
	*Client
	target   string
	json     bool
	out, log *printer // standard output and standard error
}

// connected makes cmd a client command that does run.
func connected(cmd *cobra.Command, run func(ctx context.Context, s *session, args []string) error) *cobra.Command {
	var c Connection
	c.AddFlags(cmd)
	if cmd.ValidArgsFunction == nil {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		client, err := c.Dial(cmd)
		if err != nil {
			return err
		}
		defer client.Close()
		s := &session{client, c.Target, c.JSON, newPrinter(cmd.OutOrStdout()), newPrinter(cmd.ErrOrStderr())}
		return s.out.finish(run(cmd.Context(), s, args))
	}
	return cmd
}

// prefix names the session's target in a gNMI request.
func (s *session) prefix() *gnmi.Path {
	return &gnmi.Path{Target: s.target}
}
