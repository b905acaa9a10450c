package etcd

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/textfile"
)

const connectTimeout = 5 * time.Second

// Config says how to reach etcd.
type Config struct {
	Endpoints              []string
	CA, Cert, Key          string // PEM files; without them, https endpoints get the system's trust
	Username, PasswordFile string
	Prefix                 string // empty for DefaultPrefix
}

func (c Config) dial() (*clientv3.Client, error) {
	secured, tlsErr := c.tls()
	password, passwordErr := c.password()
	if err := errors.Join(tlsErr, passwordErr); err != nil {
		return nil, err
	}
	client, err := clientv3.New(clientv3.Config{
		Endpoints:            c.Endpoints,
		TLS:                  secured,
		Username:             c.Username,
		Password:             password,
		DialTimeout:          connectTimeout,
		DialKeepAliveTime:    10 * time.Second,
		DialKeepAliveTimeout: requestTimeout,
		Logger:               zap.NewNop(),
		DialOptions: []grpc.DialOption{grpc.WithConnectParams(grpc.ConnectParams{
			// gRPC would back off for minutes, long after etcd had returned.
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.5, Jitter: 0.2, MaxDelay: 400 * time.Millisecond},
			MinConnectTimeout: requestTimeout,
		})},
	})
	if err != nil {
		return nil, c.unusable(err)
	}
	return client, nil
}

func (c Config) tls() (*tls.Config, error) {
	if c.CA+c.Cert+c.Key == "" {
		return nil, nil
	}
	// The client would drop TLS for such an endpoint, without a word.
	for _, endpoint := range c.Endpoints {
		if strings.HasPrefix(endpoint, "http://") {
			return nil, fmt.Errorf("certificates are given for etcd, but %s is plain text; write https://", endpoint)
		}
	}
	return access.TLSFiles{CA: c.CA, Cert: c.Cert, Key: c.Key}.Client()
}

func (c Config) password() (string, error) {
	if (c.Username == "") != (c.PasswordFile == "") {
		return "", errors.New("give both --etcd-username and --etcd-password-file, or neither")
	}
	if c.PasswordFile == "" {
		return "", nil
	}
	text, err := textfile.Read(c.PasswordFile)
	return strings.TrimRight(string(text), "\r\n"), err
}

func (c Config) unusable(cause error) error {
	if errors.Is(cause, context.DeadlineExceeded) {
		cause = fmt.Errorf("no answer within %v", connectTimeout)
	}
	return fault.New(fault.Unavailable, "cannot use etcd at %s: %v", strings.Join(c.Endpoints, ","), cause).
		WithFix("check that it runs, and the URLs, certificates and credentials given for it")
}
