//go:build linux

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// experimentTimeout turns a server that hangs into an error.
const experimentTimeout = 4 * time.Minute

// lab runs experiments, and owns the processes and connections of the current one.
type lab struct {
	binary   string
	released string // the binary that it is compared with, if there is one
	yang     string
	profiles string
	quick    bool

	scratch  string
	cleanups []func()
}

func (l *lab) runAll(ctx context.Context, chosen []experiment) ([]row, error) {
	var rows []row
	for _, e := range chosen {
		began := time.Now()
		got, err := l.runOne(ctx, e)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", e.name, err)
		}
		fmt.Printf("%s (%s)\n", e.name, time.Since(began).Round(time.Second))
		for _, r := range got {
			fmt.Printf("    %s\n", strings.Join(r.cells(), " | "))
		}
		rows = append(rows, got...)
	}
	return rows, nil
}

func (l *lab) runOne(ctx context.Context, e experiment) (rows []row, err error) {
	// The store has to be on a real disk, which the folder for temporary files may not be.
	if l.scratch, err = os.MkdirTemp(filepath.Dir(l.binary), "bench-"); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(l.scratch)) }()
	ctx, cancel := context.WithTimeout(ctx, experimentTimeout)
	defer cancel()
	defer l.clear()
	return e.run(l, ctx)
}

// clear ends every process and connection.
func (l *lab) clear() {
	for _, cleanup := range slices.Backward(l.cleanups) {
		cleanup()
	}
	l.cleanups = nil
}

// size returns n, or less in a quick run.
func (l *lab) size(n int) int {
	if l.quick {
		return max(n/10, 1)
	}
	return n
}

// server is a process that serves gNMI.
type server struct {
	addr      string
	pid       int
	pprofAddr string
}

// gateway starts a binary of opstate with its default settings, and the targets that the YAML describes.
func (l *lab) gateway(ctx context.Context, binary, targets string) (*server, error) {
	dir, err := os.MkdirTemp(l.scratch, "gateway-")
	if err != nil {
		return nil, err
	}
	config := filepath.Join(dir, "opstate.yaml")
	if err := os.WriteFile(config, []byte("targets:\n"+targets), 0o600); err != nil {
		return nil, err
	}
	args := []string{"serve", "--config", config, "--data", filepath.Join(dir, "data"), "--yang", l.yang, "--module", model}
	var pprofAddr string
	if l.profiles != "" && binary == l.binary {
		if pprofAddr, err = freeAddress(); err != nil {
			return nil, err
		}
		args = append(args, "--metrics", pprofAddr, "--pprof")
	}
	s, err := l.start(ctx, binary, args...)
	if err == nil {
		s.pprofAddr = pprofAddr
	}
	return s, err
}

// actor starts this program in one of its roles.
func (l *lab) actor(ctx context.Context, role string, args ...string) (*server, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	return l.start(ctx, self, append([]string{playCommand, role}, args...)...)
}

func (l *lab) start(ctx context.Context, binary string, args ...string) (*server, error) {
	addr, err := freeAddress()
	if err != nil {
		return nil, err
	}
	log, err := os.CreateTemp(l.scratch, "log-")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd := exec.CommandContext(ctx, binary, append(args, "--listen", addr)...)
	cmd.Stdout = log
	cmd.Stderr = log
	cmd.Env = append(os.Environ(), "TMPDIR="+l.scratch)
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	exited := make(chan struct{})
	go func() { _ = cmd.Wait(); close(exited) }()
	l.cleanups = append(l.cleanups, func() { _ = cmd.Process.Kill(); <-exited })
	for {
		if conn, err := net.Dial("tcp", addr); err == nil {
			return &server{addr: addr, pid: cmd.Process.Pid}, conn.Close()
		}
		select {
		case <-exited:
			said, _ := os.ReadFile(log.Name())
			return nil, fmt.Errorf("%s ended with %v: %s", binary, cmd.ProcessState, bytes.TrimSpace(said))
		case <-time.After(20 * time.Millisecond):
		}
	}
}

func freeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

// cpu returns the time that the process has run, in user and kernel mode.
// The scheduler counts nanoseconds, where /proc/PID/stat has ticks of 10 ms.
func (s *server) cpu() (time.Duration, error) {
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", s.pid))
	if err != nil || len(threads) == 0 {
		return 0, fmt.Errorf("/proc has no scheduler statistics for process %d", s.pid)
	}
	var total time.Duration
	for _, thread := range threads {
		stat, err := os.ReadFile(thread)
		if err != nil {
			return 0, err
		}
		var ran time.Duration
		if _, err := fmt.Sscan(string(stat), &ran); err != nil {
			return 0, fmt.Errorf("%s: %w", thread, err)
		}
		total += ran
	}
	return total, nil
}

// The fields of /proc/PID/status that give resident memory.
const (
	residentNow  = "VmRSS:"
	residentPeak = "VmHWM:"
)

// resident returns a field of the process's status, in bytes.
func (s *server) resident(field string) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), field)
	number, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
	kib, err := strconv.ParseFloat(number, 64)
	return kib * 1024, err
}

// profile takes a CPU profile of a gateway in the background, if profiles were asked for.
func (l *lab) profile(s *server, name string, seconds int) {
	if s.pprofAddr == "" {
		return
	}
	done := make(chan struct{})
	l.cleanups = append(l.cleanups, func() { <-done })
	go func() {
		defer close(done)
		url := fmt.Sprintf("http://%s/debug/pprof/profile?seconds=%d", s.pprofAddr, seconds)
		if err := download(url, filepath.Join(l.profiles, name+".pprof")); err != nil {
			fmt.Fprintln(os.Stderr, "bench: no profile:", err)
		}
	}()
}

func download(url, path string) error {
	response, err := http.Get(url)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return errors.New(response.Status)
	}
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	return os.WriteFile(path, body, 0o600)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
