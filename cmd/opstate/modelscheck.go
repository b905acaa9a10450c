package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/opstate/opstate/cmd/opstate/internal/cli"
	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/core"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/store/bolt"
	"github.com/opstate/opstate/internal/store/etcd"
	"github.com/opstate/opstate/internal/yang/models"
)

func modelsCheckCommand() *cobra.Command {
	var backup string
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Say what in the store the models no longer describe or allow",
		Long: `Check reads the store as a start with these models would, and writes nothing. Run it before
an upgrade. A running gateway holds its embedded store, so check a backup of that one.

The exit status is 0 if everything fits, 1 if not, and 2 on any other error.`,
		Example: `  opstate models check --config new.yaml
  opstate backup - | opstate models check --config new.yaml --backup -`,
		Args:        cobra.NoArgs,
		Annotations: cli.Question,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			s, err := loadSettings(cmd.Flags())
			if err != nil {
				return err
			}
			stored, err := openToCheck(cmd, s.config, backup)
			if err != nil {
				return err
			}
			defer func() { err = errors.Join(err, stored.Close()) }()
			return checkStore(cmd, stored, s.fleet().Targets)
		},
	}
	addServeFlags(cmd, modelFlags...)
	addServeFlags(cmd, "constraints", "waive", "write-only", "data", "etcd", "etcd-ca", "etcd-cert", "etcd-key", "etcd-username", "etcd-password-file", "etcd-prefix")
	fileFlag(cmd.Flags(), &backup, "backup", "check this backup `FILE`, or standard input for -, in place of the store")
	return cmd
}

func openToCheck(cmd *cobra.Command, c gateway.Config, backup string) (store.Store, error) {
	if backup != "" {
		return openBackup(cmd, backup)
	}
	if len(c.Cluster.Etcd.Endpoints) > 0 {
		return etcd.OpenToRead(cmd.Context(), etcd.Config(c.Cluster.Etcd))
	}
	s, err := bolt.OpenToRead(c.Data)
	if f, ok := errors.AsType[*fault.Error](err); ok && f.Code == fault.Locked {
		return nil, f.WithFix("stop that one, or check a backup: opstate backup - | opstate models check --backup - ...")
	}
	return s, err
}

// A scratchStore is removed when it is closed.
type scratchStore struct {
	*bolt.Store
	dir string
}

func (s scratchStore) Close() error { return errors.Join(s.Store.Close(), os.RemoveAll(s.dir)) }

func openBackup(cmd *cobra.Command, name string) (store.Store, error) {
	in, err := openInput(cmd, name)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	var s scratchStore
	if s.dir, err = os.MkdirTemp("", "opstate-check-"); err != nil {
		return nil, err
	}
	if s.Store, err = bolt.Open(s.dir); err != nil {
		return nil, errors.Join(err, os.RemoveAll(s.dir))
	}
	if err := store.Restore(cmd.Context(), s, in); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func checkStore(cmd *cobra.Command, stored store.Store, targets map[string]gateway.Target) error {
	names, err := stored.Targets(cmd.Context())
	if err != nil {
		return err
	}
	c := storeCheck{cmd: cmd, sets: map[string]*models.Set{}}
	var failures []error
	// A target with nothing stored has models all the same, which a start would load.
	for _, name := range slices.Sorted(maps.Keys(targets)) {
		if err := c.add(name, targets[name], stored.Space(name)); err != nil {
			failures = append(failures, fmt.Errorf("target %s: %w", name, err))
		}
	}
	if failures != nil {
		return errors.Join(failures...)
	}
	notes := c.notes
	unknown := slices.DeleteFunc(slices.Clone(names), func(name string) bool { _, isConfigured := targets[name]; return isConfigured })
	checked := len(names) - len(unknown)
	if checked == 0 && len(names) > 0 {
		return fmt.Errorf("none of the store's targets is configured, so nothing was checked; it has %s", strings.Join(names[:min(len(names), 10)], ", "))
	}
	for _, name := range unknown {
		notes = append(notes, name+" is in the store and not among the targets, so it was not checked")
	}
	if c.hasOrphans {
		notes = append(notes, "Data that is not described stops the start. Delete it under the earlier models or release, or start with --drop-orphans.")
	}
	if c.hasBreaches {
		notes = append(notes, "Data that is not allowed stays intended as it is. Correct it, or leave it to the device with --waive or --constraints device.")
	}
	return cli.PrintFindings(cmd, c.findings, notes, fmt.Sprintf("the stored data fits the models; targets checked: %d", checked))
}

// A storeCheck gathers what does not fit, target by target.
type storeCheck struct {
	cmd  *cobra.Command
	sets map[string]*models.Set // by the key of their Choice

	findings, notes         []string
	hasOrphans, hasBreaches bool
}

func (c *storeCheck) add(name string, t gateway.Target, space store.Space) (err error) {
	choice := models.Choice(t.Models)
	if c.sets[choice.Key()] == nil {
		if c.sets[choice.Key()], err = cli.LoadModels(c.cmd, choice); err != nil {
			return err
		}
	}
	set := c.sets[choice.Key()]
	model, err := cli.Enforced(set, t.Constraints, t.Waive)
	if err != nil {
		return err
	}
	if _, err := core.ConcealWriteOnly(set.Schema, t.WriteOnly); err != nil {
		return err
	}
	misfits, err := core.Check(c.cmd.Context(), space, set.Schema, model)
	for _, line := range misfits.Orphans {
		c.hasOrphans = true
		c.findings = append(c.findings, name+": not described: "+line)
	}
	for _, line := range misfits.Changes {
		c.notes = append(c.notes, name+": note: "+line)
	}
	for _, line := range misfits.Breaches {
		c.hasBreaches = true
		c.findings = append(c.findings, name+": not allowed: "+line)
	}
	return err
}
