package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/opstate/opstate/cmd/opstate/internal/cli"
	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/store/bolt"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
)

func backupCommand() *cobra.Command {
	var conn cli.Connection
	var data string
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save a gateway's store to a file",
		Long: "Save one consistent state of the store: every target's intent, log and events. FILE may be - for standard output.\n" +
			"It is asked of the running gateway, which takes the write role on all targets, or read from the --data of a stopped one.",
		Example: "  opstate backup monday.backup\n  opstate backup monday.backup --data /var/lib/opstate",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			write := func(w io.Writer) error { return download(cmd, &conn, w) }
			if data != "" {
				write = func(w io.Writer) error { return backupStopped(cmd.Context(), data, w) }
			}
			if args[0] == "-" {
				return write(cmd.OutOrStdout())
			}
			return writeWhole(args[0], write)
		},
	}
	conn.AddFlags(cmd)
	cmd.Flags().StringVar(&data, "data", "", "read the store in `DIR`, which no gateway is using")
	cmd.MarkFlagsMutuallyExclusive("data", "address")
	return cmd
}

func download(cmd *cobra.Command, conn *cli.Connection, w io.Writer) error {
	client, err := conn.Dial(cmd)
	if err != nil {
		return err
	}
	defer client.Close()
	stream, err := client.Opstate.Backup(cmd.Context(), &opstatev1.BackupRequest{})
	for err == nil {
		var part *opstatev1.BackupResponse
		if part, err = stream.Recv(); errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			_, err = w.Write(part.Data)
		}
	}
	return err
}

func backupStopped(ctx context.Context, dir string, w io.Writer) error {
	s, err := bolt.OpenToRead(dir)
	if f, ok := errors.AsType[*fault.Error](err); ok && f.Code == fault.Locked {
		return f.WithFix("to back up a running gateway, give its --address in place of --data")
	} else if err != nil {
		return err
	}
	return errors.Join(store.Backup(ctx, s, w), s.Close())
}

// writeWhole makes a file that only its owner can read. If write fails, what
// was at path stays.
func writeWhole(path string, write func(io.Writer) error) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file; name one, or - for standard output", path)
	}
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	defer os.Remove(f.Name())
	defer f.Close()
	if err := write(f); err != nil {
		return err
	}
	if err := f.Sync(); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}

func restoreCommand() *cobra.Command {
	var data string
	var shared gateway.Etcd
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Fill an empty store from a backup",
		Long: "Fill an empty store from a backup, while no gateway uses it. FILE may be - for standard input.\n" +
			"A store that holds anything is left alone, and a damaged backup writes nothing.",
		Example: "  opstate restore monday.backup --data /var/lib/opstate",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			in, err := openInput(cmd, args[0])
			if err != nil {
				return err
			}
			defer in.Close()
			return restore(cmd, shared, data, in)
		},
	}
	dataFlag(cmd.Flags(), &data)
	etcdFlags(cmd.Flags(), &shared)
	cmd.MarkFlagsMutuallyExclusive("data", "etcd")
	return cmd
}

// openInput opens a file, or for - standard input.
func openInput(cmd *cobra.Command, name string) (io.ReadCloser, error) {
	if name == "-" {
		return io.NopCloser(cmd.InOrStdin()), nil
	}
	return os.Open(name)
}

func restore(cmd *cobra.Command, shared gateway.Etcd, data string, in io.Reader) (err error) {
	s, err := openStore(cmd.Context(), shared, data)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	if err := store.Restore(cmd.Context(), s, in); err != nil {
		return err
	}
	targets, err := s.Targets(cmd.Context())
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "targets restored: %d\n", len(targets))
	return nil
}
