package access

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"

	"github.com/opstate/opstate/internal/textfile"
)

// TLSFiles names the PEM files of one end of a TLS connection.
type TLSFiles struct{ Cert, Key, CA string }

// Server returns a server's TLS configuration, which follows the files as they
// change. With a CA it requires client certificates. It offers HTTP/2 and
// HTTP/1.1, so gRPC and net/http can share it. With no files it returns nil.
func (f TLSFiles) Server(log *slog.Logger) (*tls.Config, error) {
	if f == (TLSFiles{}) {
		return nil, nil
	}
	if f.Cert == "" || f.Key == "" {
		return nil, errors.New("TLS needs both --tls-cert and --tls-key")
	}
	paths := []string{f.Cert, f.Key}
	if f.CA != "" {
		paths = append(paths, f.CA)
	}
	w, err := watch(log, f.loadServer, paths...)
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion:         tls.VersionTLS12,
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return w.current(), nil },
	}, nil
}

func (f TLSFiles) loadServer() (*tls.Config, error) {
	c, err := f.Client()
	if err != nil {
		return nil, err
	}
	c.NextProtos = []string{"h2", "http/1.1"}
	if f.CA != "" {
		c.ClientCAs = c.RootCAs
		c.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return c, nil
}

// Client returns a client's TLS configuration from the files as they are now.
// All are optional; without a CA it trusts the system's.
func (f TLSFiles) Client() (*tls.Config, error) {
	c := &tls.Config{MinVersion: tls.VersionTLS12}
	if f.Cert != "" || f.Key != "" {
		pair, err := f.keyPair()
		if err != nil {
			return nil, err
		}
		c.Certificates = []tls.Certificate{pair}
	}
	if f.CA != "" {
		pem, err := textfile.Read(f.CA)
		if err != nil {
			return nil, fmt.Errorf("the TLS CA: %w", err)
		}
		if c.RootCAs = x509.NewCertPool(); !c.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("the TLS CA: %s holds no certificate in PEM form", f.CA)
		}
	}
	return c, nil
}

func (f TLSFiles) keyPair() (tls.Certificate, error) {
	if f.Cert == "" || f.Key == "" {
		return tls.Certificate{}, errors.New("a TLS certificate and its key go together; give both")
	}
	cert, err := textfile.Read(f.Cert)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("the TLS certificate: %w", err)
	}
	key, err := textfile.Read(f.Key)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("the TLS key: %w", err)
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%s and %s: %w", f.Cert, f.Key, err)
	}
	return pair, nil
}
