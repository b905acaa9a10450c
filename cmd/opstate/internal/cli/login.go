package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/opstate/opstate/internal/textfile"
)

// login is the metadata that names the user on every call.
type login map[string]string

func (l login) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return l, nil
}

func (login) RequireTransportSecurity() bool { return false }

func (c *Connection) login(cmd *cobra.Command) (login, error) {
	if c.username == "" {
		if c.password != "" || c.passwordFile != "" {
			return nil, errors.New("a password needs --username")
		}
		return nil, nil
	}
	password, err := c.readPassword(cmd)
	switch {
	case err != nil:
		return nil, err
	case strings.ContainsFunc(c.username+password, func(r rune) bool { return r < ' ' || r > '~' }):
		return nil, errors.New("gRPC carries only printable ASCII in a username or a password; choose another with `opstate user add`")
	case password == "":
		return login{"username": c.username}, nil
	}
	return login{"username": c.username, "password": password}, nil
}

func (c *Connection) readPassword(cmd *cobra.Command) (string, error) {
	if c.password == "" && c.passwordFile != "" {
		text, err := textfile.Read(c.passwordFile)
		line, _, _ := strings.Cut(string(text), "\n")
		return line, err
	}
	password := cmp.Or(c.password, os.Getenv("OPSTATE_PASSWORD"))
	// A certificate vouches for its user, and completion has no terminal to ask on.
	if password != "" || c.files.Cert != "" || !isTerminal(os.Stdin) || cmd.CalledAs() == "" {
		return password, nil
	}
	return AskPassword(cmd, "Password for "+c.username+": ")
}

// AskPassword reads a line from the terminal on standard input, with no echo.
func AskPassword(cmd *cobra.Command, prompt string) (string, error) {
	terminal := int(os.Stdin.Fd())
	state, err := term.GetState(terminal)
	if err != nil {
		return "", err
	}
	fmt.Fprint(cmd.ErrOrStderr(), printable(prompt))
	defer fmt.Fprintln(cmd.ErrOrStderr())
	var typed []byte
	done := make(chan error, 1)
	go func() {
		var err error
		typed, err = term.ReadPassword(terminal)
		done <- err
	}()
	select {
	case err := <-done:
		return string(typed), err
	case <-cmd.Context().Done(): // Ctrl-C, which would leave the echo off
		return "", errors.Join(errors.New("interrupted"), term.Restore(terminal, state))
	}
}
