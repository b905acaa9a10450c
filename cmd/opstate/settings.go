package main

import (
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/opstate/opstate/cmd/opstate/internal/cli"
	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/core"
	"github.com/opstate/opstate/internal/device/adapter"
	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/yang/models"
)

// settings are what "serve" is told, by its flags and by its file.
// A flag defined here is also a key of the file.
type settings struct {
	config   gateway.Config
	defaults gateway.Target // for targets that do not say otherwise
	targets  map[string]targetSettings

	file, boot, logLevel, logFormat string
}

// newSettings returns the defaults, and the flags that change them.
func newSettings() (*settings, *pflag.FlagSet) {
	s := &settings{boot: "running", logLevel: "info", logFormat: "text"}
	f := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	f.SortFlags = false
	c := &s.config

	fileFlag(f, &s.file, "config", "a YAML `FILE` of targets, and of any flag under its own name")
	f.StringVar(&c.Listen, "listen", gateway.DefaultListen, "the `ADDR` of gNMI and the Opstate service")
	f.StringVar(&c.NETCONF, "netconf", "", "serve NETCONF over SSH on `ADDR`")
	f.StringVar(&c.RESTCONF, "restconf", "", "serve RESTCONF on `ADDR`")
	f.StringVar(&c.Metrics, "metrics", "", "serve /metrics, /healthz and /readyz on `ADDR`")
	f.BoolVar(&c.Pprof, "pprof", false, "also serve /debug/pprof/ on the --metrics address")

	dataFlag(f, &c.Data)
	f.Var(oneOf(&s.boot, "running", "startup"), "boot", "the `DATASTORE` to begin from: running or startup")
	f.BoolVar(&c.DropOrphans, "drop-orphans", false, "delete stored data that the models no longer describe, rather than refuse to start")

	fileFlag(f, &c.TLS.Cert, "tls-cert", "the `FILE` of the gateway's certificate")
	fileFlag(f, &c.TLS.Key, "tls-key", "the `FILE` of its key")
	fileFlag(f, &c.TLS.CA, "tls-ca", "require client certificates from the CAs in `FILE`; they name the user")
	fileFlag(f, &c.Users, "users", "the `FILE` of users and roles that \"opstate user\" edits")
	f.BoolVar(&c.Insecure, "insecure", false, "allow a non-loopback address without TLS or without authentication")

	clusterFlags(f, &c.Cluster)

	s.defaults = gateway.Target{
		ApplyTimeout: core.DefaultApplyTimeout, SettleTime: adapter.DefaultSettleTime, Drift: "report", Constraints: models.Enforce,
		HistoryRevisions: core.DefaultHistoryRevisions, HistoryWindow: core.DefaultHistoryWindow,
	}
	f.StringVar(&c.Fleet.Default, "default-target", "", "the `NAME` of the target of a request that names none")
	targetFlags(f, &s.defaults)
	limitFlags(f, &c.Limits)

	f.Var(oneOf(&s.logLevel, "debug", "info", "warn", "error"), "log-level", "the least `LEVEL` that is logged: debug, info, warn or error")
	f.Var(oneOf(&s.logFormat, "text", "json"), "log-format", "the `FORMAT` of the log: text or json")
	return s, f
}

// targetFlags are the settings that each target can also have its own of.
func targetFlags(f *pflag.FlagSet, t *gateway.Target) {
	cli.AddModelFlags(f, (*models.Choice)(&t.Models))
	f.Var(oneOf(&t.Constraints, models.Enforce, models.Device), "constraints", cli.ConstraintsUsage)
	f.StringArrayVar(&t.Waive, "waive", t.Waive, cli.WaiveUsage)
	f.Var(duration(&t.ApplyTimeout), "apply-timeout", "the `TIME` that a device may take to answer")
	f.Var(duration(&t.SettleTime), "settle-time", "the `TIME` that a device may take to report what it accepted")
	f.Var(oneOf(&t.Drift, "report", "repair", "adopt"), "drift", "the `POLICY` for a leaf changed on the device: report, repair or adopt")
	f.StringArrayVar(&t.Ignore, "ignore", t.Ignore, "a `PATH` that never drifts and is never pruned (repeats)")
	f.StringArrayVar(&t.WriteOnly, "write-only", t.WriteOnly, "a secret `PATH` that a device does not give back as written (repeats)")
	f.Var(count(&t.HistoryRevisions), "history-revisions", "keep `N` past revisions of a target for gNMI's history extension")
	f.Var(duration(&t.HistoryWindow), "history-window", "keep them for this much `TIME`")
}

func limitFlags(f *pflag.FlagSet, l *gateway.Limits) {
	*l = gateway.Limits(limits.Default())
	f.Var(size(&l.RequestBytes), "max-request-size", "the `SIZE` of the largest request")
	f.Var(count(&l.Depth), "max-depth", "let a path or a value nest `N` deep")
	f.Var(count(&l.Paths), "max-paths", "allow `N` paths in one Get or subscription")
	f.Var(count(&l.Streams), "max-streams", "allow `N` open streams")
	f.Var(count(&l.Queue), "max-queued-changes", "allow `N` queued changes on one target")
	f.Var(duration(&l.MinInterval), "min-interval", "the shortest `TIME` between samples or heartbeats")
}

// fileFlag defines a flag that names a file. In the settings' own file, such
// a name is relative to that file.
func fileFlag(f *pflag.FlagSet, to *string, name, usage string) {
	f.StringVar(to, name, "", usage)
	cobra.CheckErr(cobra.MarkFlagFilename(f, name))
}

func dataFlag(f *pflag.FlagSet, to *string) {
	f.StringVar(to, "data", "", "the `DIR` of the embedded store (default: opstate in the user's state directory)")
	cobra.CheckErr(cobra.MarkFlagDirname(f, "data"))
}

func namesAFile(flag *pflag.Flag) bool {
	_, file := flag.Annotations[cobra.BashCompFilenameExt]
	_, dir := flag.Annotations[cobra.BashCompSubdirsInDir]
	return file || dir
}

// loadSettings reads the file that the given flags name, and lays them over it.
func loadSettings(given *pflag.FlagSet) (*settings, error) {
	s, flags := newSettings()
	if path := given.Lookup("config").Value.String(); path != "" {
		if err := s.readFile(path, flags); err != nil {
			return nil, err
		}
	}
	if err := overlay(flags, given); err != nil {
		return nil, err
	}
	s.config.BootStartup = s.boot == "startup"
	var err error
	s.config.Data, err = dataOrDefault(s.config.Data)
	return s, err
}

// overlay gives each flag the value that its namesake was given, if any.
func overlay(flags, given *pflag.FlagSet) error {
	var errs []error
	flags.VisitAll(func(to *pflag.Flag) {
		if from := given.Lookup(to.Name); from != nil && from.Changed {
			errs = append(errs, copyFlag(to, from))
		}
	})
	return errors.Join(errs...)
}

func copyFlag(to, from *pflag.Flag) error {
	if list, ok := from.Value.(pflag.SliceValue); ok {
		return to.Value.(pflag.SliceValue).Replace(list.GetSlice())
	}
	return to.Value.Set(from.Value.String())
}

func dataOrDefault(dir string) (string, error) {
	if dir != "" {
		return dir, nil
	}
	if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
		return filepath.Join(state, "opstate"), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", errors.New("there is no home directory to keep the store in; give --data")
	}
	return filepath.Join(home, ".local", "state", "opstate"), nil
}

func (s *settings) logger(out io.Writer) *slog.Logger {
	levels := map[string]slog.Level{"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError}
	options := &slog.HandlerOptions{Level: levels[s.logLevel]}
	if s.logFormat == "json" {
		return slog.New(slog.NewJSONHandler(out, options))
	}
	return slog.New(slog.NewTextHandler(out, options))
}
