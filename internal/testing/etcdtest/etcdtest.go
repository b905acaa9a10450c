// Package etcdtest runs a real etcd on loopback for tests.
package etcdtest

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/opstate/opstate/internal/testing/need"
)

// Server is one etcd process. It stops when its test ends.
type Server struct {
	// Address is where clients reach it, as host:port.
	Address string

	t    testing.TB
	args []string
	log  string
	cmd  *exec.Cmd
}

// Start runs etcd for plain-text clients, and skips the test if it is not installed.
func Start(t testing.TB) *Server { return start(t, "http") }

// StartTLS runs an etcd that serves with the given certificate, and wants one from ca of its clients.
func StartTLS(t testing.TB, cert, key, ca string) *Server {
	return start(t, "https", "--cert-file", cert, "--key-file", key, "--trusted-ca-file", ca, "--client-cert-auth")
}

func start(t testing.TB, scheme string, args ...string) *Server {
	t.Helper()
	need.Program(t, "etcd")
	dir := t.TempDir()
	s := &Server{Address: FreeAddress(t), t: t, log: filepath.Join(dir, "log")}
	client := scheme + "://" + s.Address
	peer := "http://" + FreeAddress(t)
	s.args = append([]string{
		"--data-dir", filepath.Join(dir, "data"),
		"--listen-client-urls", client, "--advertise-client-urls", client,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default=" + peer,
		"--heartbeat-interval", "20", "--election-timeout", "200",
	}, args...)
	t.Cleanup(s.Kill)
	s.Restart()
	return s
}

// FreeAddress returns a loopback address on which nothing listened a moment ago.
func FreeAddress(t testing.TB) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	return l.Addr().String()
}

// Restart starts a killed server again, on its data, and waits until it listens.
func (s *Server) Restart() {
	s.t.Helper()
	log, err := os.Create(s.log)
	if err != nil {
		s.t.Fatal(err)
	}
	defer log.Close()
	s.cmd = exec.Command("etcd", s.args...)
	s.cmd.Stdout = log
	s.cmd.Stderr = log
	if err := s.cmd.Start(); err != nil {
		s.t.Fatal(err)
	}
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		conn, err := net.Dial("tcp", s.Address)
		if err == nil {
			conn.Close()
			return
		}
		if time.Now().After(deadline) {
			said, _ := os.ReadFile(s.log)
			s.t.Fatalf("etcd did not start: %v\n%s", err, said)
		}
	}
}

// Kill ends the server at once.
func (s *Server) Kill() {
	if s.cmd != nil && s.cmd.Process != nil {
		s.signal(syscall.SIGKILL)
		_ = s.cmd.Wait() // it was killed
		s.cmd = nil
	}
}

// Pause makes the server fall silent, with its connections open, until resume is called.
func (s *Server) Pause() (resume func()) {
	s.signal(syscall.SIGSTOP)
	return func() { s.signal(syscall.SIGCONT) }
}

func (s *Server) signal(sig syscall.Signal) {
	if err := s.cmd.Process.Signal(sig); err != nil {
		s.t.Error(err)
	}
}
