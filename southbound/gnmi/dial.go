package gnmi

import (
	"context"
	"fmt"
	"net"
	"os"
	"strings"

	pb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/textfile"
)

const (
	// window lets a device send a burst without waiting to be told that there is room.
	window     = 8 << 20
	maxMessage = 512 << 20
)

type dialer func(ctx context.Context, address string) (net.Conn, error)

// dial returns a session that connects when it is first used.
func dial(o Options, through dialer) (*session, error) {
	transport, err := o.transport()
	if err != nil {
		return nil, err
	}
	password, err := o.password()
	if err != nil {
		return nil, err
	}
	options := []grpc.DialOption{
		grpc.WithTransportCredentials(transport),
		grpc.WithNoProxy(),
		grpc.WithUserAgent("opstate"),
		grpc.WithStaticStreamWindowSize(window),
		grpc.WithStaticConnWindowSize(2 * window),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxMessage)),
	}
	if through != nil {
		options = append(options, grpc.WithContextDialer(through))
	}
	if o.Username != "" {
		options = append(options, grpc.WithPerRPCCredentials(login{"username": o.Username, "password": password}))
	}
	conn, err := grpc.NewClient("passthrough:///"+o.Address, options...)
	if err != nil {
		return nil, err
	}
	return &session{options: o, password: password, conn: conn, client: pb.NewGNMIClient(conn)}, nil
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
