package gateway

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/southbound"
)

const (
	// DefaultListen is where gNMI is served unless Config says otherwise.
	DefaultListen = "127.0.0.1:57400"
	// SimulatedTarget is the one target of a gateway that is given none.
	SimulatedTarget = "sim1"
)

// Config describes a gateway. Only Data is required. Errors name each setting
// by its flag of "opstate serve".
type Config struct {
	// Addresses, as host:port. Port 0 picks a free one; see Gateway.Addrs.
	Listen   string // gNMI and the Opstate service; by default, DefaultListen
	NETCONF  string // off if empty
	RESTCONF string // off if empty
	Metrics  string // /metrics, /healthz and /readyz; off if empty
	Pprof    bool   // also serve /debug/pprof/ on Metrics

	Data        string // the folder of the store; it is made if need be
	BootStartup bool   // begin from the startup datastore, not the stored running one
	DropOrphans bool   // delete stored data that the models no longer describe, rather than refuse to start

	TLS      TLS
	Users    string // the users file; without one, everyone may write
	Insecure bool   // allow a non-loopback address without TLS or without authentication

	Cluster Cluster
	Fleet   Fleet
	Limits  Limits
	Logger  *slog.Logger // by default, slog.Default()
}

// TLS names PEM files, which are read again when they change. With a CA,
// client certificates are required, and name the user.
type TLS struct{ Cert, Key, CA string }

// Fleet is the devices that a gateway serves.
type Fleet struct {
	// Targets by name. A nil map stands for SimulatedTarget alone.
	Targets map[string]Target
	// Default is the target of a request that names none, where there are several.
	Default string
}

// Target is one device. The zero Target is a simulator with the built-in model.
type Target struct {
	Driver southbound.Driver // nil for the simulator
	Models Models

	// Constraints says who checks must, when, unique, references, mandatory and element counts:
	// the gateway ("enforce", the default), or the "device". Under the paths in Waive it is the device.
	Constraints string
	Waive       []string

	ApplyTimeout time.Duration // how long the device may take to answer; by default 60 s

	// These are for a Driver.
	SettleTime   time.Duration // how long the device may take to report what it accepted; by default 5 s
	PollInterval time.Duration // for what the Driver does not stream; by default 1 s
	Subscribe    []string      // paths to follow; by default each top-level node of the model
	Unmirrored   []string      // paths that are applied once read back, though the model has a state mirror
	Sample       []string      // paths to sample, even where the device takes ON_CHANGE
	UnsetAs      []string      // values that mean "not set", beside a leaf's default and the empty string
	AppliedFrom  string        // "auto" (the default): mirrors, else the configuration read back; or "state": the same leaf under Get STATE

	Drift     string   // "report" (the default), "repair" or "adopt"
	Ignore    []string // paths that never drift and are never pruned
	WriteOnly []string // paths that the device does not give back as written

	// The revisions that gNMI's history extension can read: by default at most 3,000, of the last 24 hours.
	HistoryRevisions int
	HistoryWindow    time.Duration
}

// Models says which YANG a target has. Targets with equal Models share one copy.
type Models struct {
	Dirs             []string // searched recursively; with none, the built-in model
	Modules          []string // those to serve; by default all
	DisabledFeatures []string // as module:feature
	ExcludedModules  []string // those to leave out; in a name, * is any text
	Strict           bool     // a flaw in one statement is an error, and not a warning
}

// Limits bounds what clients may ask for. A zero field takes its default.
type Limits struct {
	RequestBytes int           // of one request: 256 MiB
	Depth        int           // nesting of a path or a value: 128
	Paths        int           // in one Get or subscription: 10,000
	Streams      int           // open at once: 10,000
	Queue        int           // queued changes of one target: 1,000
	MinInterval  time.Duration // between samples or heartbeats: 10 ms
}

func (l Limits) orDefaults() limits.Limits {
	d := limits.Default()
	return limits.Limits{
		RequestBytes: cmp.Or(l.RequestBytes, d.RequestBytes),
		Depth:        cmp.Or(l.Depth, d.Depth),
		Paths:        cmp.Or(l.Paths, d.Paths),
		Streams:      cmp.Or(l.Streams, d.Streams),
		Queue:        cmp.Or(l.Queue, d.Queue),
		MinInterval:  cmp.Or(l.MinInterval, d.MinInterval),
	}
}
