package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/opstate/opstate/cmd/opstate/internal/cli"
	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/textfile"
)

func userCommand() *cobra.Command {
	var file string
	cmd := &cobra.Command{
		Use:   "user",
		Short: "Add, remove and list the users of a gateway",
		Long:  "Edit the file that \"serve --users\" reads. A running gateway follows it at once.",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(userAddCommand(&file), &cobra.Command{
		Use:   "remove NAME",
		Short: "Remove a user",
		Args:  cobra.ExactArgs(1),
		RunE:  func(_ *cobra.Command, args []string) error { return access.RemoveUser(file, args[0]) },
	}, &cobra.Command{
		Use:   "list",
		Short: "List the users and their roles",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return listUsers(cmd.OutOrStdout(), file) },
	})
	for _, sub := range cmd.Commands() {
		sub.Flags().StringVar(&file, "users", "", "the users `FILE`")
		cobra.CheckErr(sub.MarkFlagRequired("users"))
	}
	return cmd
}

// userFlags describe the user that "user add" writes.
type userFlags struct {
	role       string
	targets    []string
	keyFiles   []string
	noPassword bool
}

func userAddCommand(file *string) *cobra.Command {
	var flags userFlags
	cmd := &cobra.Command{
		Use:   "add NAME",
		Short: "Add a user, or change one",
		Long: "Add a user. The password is read from the terminal, or else from standard input.\n" +
			"A user who exists gets the new password, and keeps the roles and keys that no flag gives anew.",
		Example: `  opstate user add ann --users users.yaml --role write
  opstate user add bob --users users.yaml --role read --target lab1=write < bob.secret
  opstate user add robot --users users.yaml --role write --no-password --ssh-key robot.pub`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return flags.add(cmd, *file, args[0]) },
	}
	f := cmd.Flags()
	f.StringVar(&flags.role, "role", "", "the user's `ROLE`: read, write or none (default read; with --target, none on the others)")
	f.StringSliceVar(&flags.targets, "target", nil, "a role on one target, as `NAME=ROLE`; a NAME alone confines --role to the targets named")
	f.StringArrayVar(&flags.keyFiles, "ssh-key", nil, "a `FILE` of SSH public keys, for NETCONF (repeats)")
	f.BoolVar(&flags.noPassword, "no-password", false, "the user logs in only by client certificate or SSH key")
	return cmd
}

func (f *userFlags) add(cmd *cobra.Command, file, name string) error {
	if err := access.CheckName(name); err != nil {
		return err
	}
	users, err := access.ReadUsers(file)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	user, exists := users[name]
	user.Name = name
	if !exists || f.role != "" || f.targets != nil {
		if err := f.setRoles(&user); err != nil {
			return err
		}
	}
	if err := f.setKeys(&user); err != nil {
		return err
	}
	if user.PasswordHash = ""; !f.noPassword {
		password, err := readNewPassword(cmd)
		if err != nil {
			return err
		}
		if user.PasswordHash, err = access.HashPassword(password); err != nil {
			return err
		}
		if strings.ContainsFunc(name+password, func(r rune) bool { return r < ' ' || r > '~' }) {
			fmt.Fprintln(cmd.ErrOrStderr(), "warning: gRPC headers carry only printable ASCII, so this name and password work in NETCONF and RESTCONF alone")
		}
	}
	if err := access.PutUser(file, user); err != nil {
		return err
	}
	verb := "added"
	if exists {
		verb = "changed"
	}
	fmt.Fprintf(cmd.OutOrStdout(), "%s %s: %s\n", verb, name, describeRoles(user))
	return nil
}

func (f *userFlags) setRoles(user *access.User) (err error) {
	role := access.Read
	if f.role != "" {
		if role, err = access.ParseRole(f.role); err != nil {
			return fmt.Errorf("--role: %w", err)
		}
	}
	user.Role = role
	user.Targets = nil
	if f.role == "" && f.targets != nil {
		user.Role = access.None
	}
	for _, t := range f.targets {
		target, own, found := strings.Cut(t, "=")
		if !found {
			own = string(role)
			user.Role = access.None
		}
		if err := user.SetRoleOn(target, own); err != nil {
			return fmt.Errorf("--target: %w", err)
		}
	}
	return nil
}

func (f *userFlags) setKeys(user *access.User) error {
	if f.keyFiles != nil {
		user.SSHKeys = nil
	}
	for _, file := range f.keyFiles {
		text, err := textfile.Read(file)
		if err != nil {
			return err
		}
		for i, line := range strings.Split(string(text), "\n") {
			if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
				continue
			}
			if err := user.AddSSHKey(line); err != nil {
				return fmt.Errorf("%s: line %d: %w", file, i+1, err)
			}
		}
	}
	return nil
}

func readNewPassword(cmd *cobra.Command) (string, error) {
	if in, ok := cmd.InOrStdin().(*os.File); ok && term.IsTerminal(int(in.Fd())) {
		return askTwice(cmd)
	}
	raw, err := io.ReadAll(io.LimitReader(cmd.InOrStdin(), 4096))
	if err != nil {
		return "", err
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return "", errors.New("the password on standard input is not UTF-8 text")
	}
	password, _, _ := strings.Cut(string(text), "\n")
	return password, nil
}

func askTwice(cmd *cobra.Command) (string, error) {
	password, err := cli.AskPassword(cmd, "Password: ")
	if err != nil {
		return "", err
	}
	again, err := cli.AskPassword(cmd, "Again: ")
	if err == nil && again != password {
		err = errors.New("the two passwords differ")
	}
	return password, err
}

func listUsers(out io.Writer, file string) error {
	users, err := access.ReadUsers(file)
	if err != nil {
		return err
	}
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "USER\tPASSWORD\tSSH KEYS\tROLES")
	for _, name := range slices.Sorted(maps.Keys(users)) {
		user := users[name]
		password := "yes"
		if user.PasswordHash == "" {
			password = "no"
		}
		fmt.Fprintf(w, "%s\t%s\t%d\t%s\n", name, password, len(user.SSHKeys), describeRoles(user))
	}
	return w.Flush()
}

func describeRoles(user access.User) string {
	var roles []string
	if user.Role == access.Read || user.Role == access.Write || len(user.Targets) == 0 {
		roles = append(roles, string(user.Role))
	}
	for _, target := range slices.Sorted(maps.Keys(user.Targets)) {
		roles = append(roles, string(user.Targets[target])+" on "+strconv.Quote(target))
	}
	return strings.Join(roles, ", ")
}
