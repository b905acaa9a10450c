package main

import (
	"cmp"
	"slices"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/yamlfile"
	"github.com/opstate/opstate/southbound/gnmi"
)

// targetSettings are one entry of the file's targets.
type targetSettings struct {
	own     gateway.Target // only what the entry itself gives
	profile string
	options gnmi.Options // those that own.Driver was made with
}

func (file configFile) readTarget(name, entry *yaml.Node) (t targetSettings, err error) {
	var driver string
	flags := pflag.NewFlagSet(name.Value, pflag.ContinueOnError)
	flags.Var(oneOf(&driver, "sim", "gnmi"), "driver", "")
	targetFlags(flags, &t.own)
	fields := file.fields(flags)

	var deviceKey *yaml.Node // the first that only a real device takes
	for key, read := range file.deviceFields(&t) {
		fields[key] = func(key, value *yaml.Node) error {
			deviceKey = cmp.Or(deviceKey, key)
			return read(key, value)
		}
	}
	if err := fields.Read(entry); err != nil {
		return t, err
	}
	if err := t.addProfile(entry, fields); err != nil {
		return t, err
	}

	switch {
	case driver == "":
		return t, yamlfile.Errorf(name, "target %q has no driver; add \"driver: gnmi\" or \"driver: sim\"", name.Value)
	case driver == "sim" && deviceKey != nil:
		return t, yamlfile.Errorf(deviceKey, "%s is for the gnmi driver, and target %q is simulated", deviceKey.Value, name.Value)
	case driver == "gnmi":
		t.options.SampleInterval = t.own.PollInterval
		if t.own.Driver, err = gnmi.New(t.options); err != nil {
			return t, yamlfile.Errorf(name, "target %q: %w", name.Value, err)
		}
	}
	return t, nil
}

// deviceFields are the keys of a target with the gnmi driver.
func (file configFile) deviceFields(t *targetSettings) yamlfile.Fields {
	o := &t.options
	tls := yamlfile.Fields{
		"ca":          file.path(&o.TLS.CA),
		"cert":        file.path(&o.TLS.Cert),
		"key":         file.path(&o.TLS.Key),
		"server-name": yamlfile.String(&o.TLS.ServerName),
		"skip-verify": yamlfile.One(boolean(&o.TLS.SkipVerify).Set),
	}
	return yamlfile.Fields{
		"address":       yamlfile.String(&o.Address),
		"target":        yamlfile.String(&o.Target),
		"insecure":      yamlfile.One(boolean(&o.Insecure).Set),
		"tls":           func(_, value *yaml.Node) error { return tls.Read(value) },
		"username":      yamlfile.String(&o.Username),
		"password-file": file.path(&o.PasswordFile),
		"password-env":  yamlfile.String(&o.PasswordEnv),
		"timeout":       yamlfile.One(duration(&o.Timeout).Set),
		"poll-interval": yamlfile.One(duration(&t.own.PollInterval).Set),
		"subscribe":     yamlfile.Strings(&t.own.Subscribe),
		"unmirrored":    yamlfile.Strings(&t.own.Unmirrored),

		"profile":              yamlfile.One(oneOf(&t.profile, profileNames()...).Set),
		"origin":               yamlfile.String(&o.Origin),
		"path-modules":         yamlfile.String(&o.PathModules),
		"set-encoding":         yamlfile.String(&o.SetEncoding),
		"get-encoding":         yamlfile.String(&o.GetEncoding),
		"subscribe-encoding":   yamlfile.String(&o.SubscribeEncoding),
		"get-types":            yamlfile.Many(func(name string) error { o.GetTypes += name + ","; return nil }),
		"max-calls-per-minute": yamlfile.One(limit(&o.MaxCallsPerMinute)),
		"max-concurrent-calls": yamlfile.One(limit(&o.MaxConcurrentCalls)),
		"sample":               yamlfile.Strings(&t.own.Sample),
		"unset-as":             yamlfile.Strings(&t.own.UnsetAs),
		"applied-from":         yamlfile.One(oneOf(&t.own.AppliedFrom, "auto", "state").Set),
	}
}

// limit reads a count, or 0 to lift a profile's limit.
func limit(to *int) func(string) error {
	return func(text string) error {
		if text == "0" {
			return nil
		}
		return count(to).Set(text)
	}
}

// keepDrivers takes over each driver of old that has the same options, by
// which the gateway knows that a reload leaves its target alone.
func (s *settings) keepDrivers(old *settings) {
	for name, t := range s.targets {
		if was, ok := old.targets[name]; ok && was.options == t.options {
			t.own.Driver = was.own.Driver
			s.targets[name] = t
		}
	}
}

// fleet returns the targets, with the defaults filled in.
func (s *settings) fleet() gateway.Fleet {
	f := gateway.Fleet{Targets: map[string]gateway.Target{}, Default: s.config.Fleet.Default}
	if s.targets == nil {
		f.Targets[gateway.SimulatedTarget] = s.defaults
	}
	for name, t := range s.targets {
		f.Targets[name] = withDefaults(t.own, s.defaults)
	}
	return f
}

func withDefaults(t, d gateway.Target) gateway.Target {
	if m := &t.Models; m.Dirs == nil { // modules, features and waivers belong to their folders
		m.Dirs = d.Models.Dirs
		m.DisabledFeatures = slices.Concat(d.Models.DisabledFeatures, m.DisabledFeatures)
		m.ExcludedModules = slices.Concat(d.Models.ExcludedModules, m.ExcludedModules)
		t.Waive = slices.Concat(d.Waive, t.Waive)
		if m.Modules == nil {
			m.Modules = d.Models.Modules
		}
	}
	t.Models.Strict = t.Models.Strict || d.Models.Strict
	t.Constraints = cmp.Or(t.Constraints, d.Constraints)
	t.Ignore = slices.Concat(d.Ignore, t.Ignore)
	t.WriteOnly = slices.Concat(d.WriteOnly, t.WriteOnly)
	t.Drift = cmp.Or(t.Drift, d.Drift)
	t.ApplyTimeout = cmp.Or(t.ApplyTimeout, d.ApplyTimeout)
	t.SettleTime = cmp.Or(t.SettleTime, d.SettleTime)
	t.HistoryRevisions = cmp.Or(t.HistoryRevisions, d.HistoryRevisions)
	t.HistoryWindow = cmp.Or(t.HistoryWindow, d.HistoryWindow)
	return t
}
