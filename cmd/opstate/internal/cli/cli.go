// Package cli owns the client commands of the opstate binary: their flags,
// their requests, and how the replies read on a terminal and in a script.
//
// Apart from validate, which works offline, they know no schema, and reach the
// gateway as any other client does.
package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Commands returns the client commands, in the order that help lists them.
func Commands() []*cobra.Command {
	return []*cobra.Command{
		demoCommand(), getCommand(), watchCommand(), setCommand(), statusCommand(), diffCommand(),
		commitCommand(), discardCommand(), copyCommand(), logCommand(), revertCommand(),
		transactCommand(), validateCommand(),
	}
}

// errNo is the answer of a command that asks a question, once it has printed
// the details: not converged, not the same, not valid.
var errNo = errors.New("the answer is no")

const questionKey = "question"

// Question annotates a command that exits as diff(1) does: 0 yes, 1 no, 2 error.
var Question = map[string]string{questionKey: "true"}

// Exit prints the error that cmd ended with, if any, and returns the exit status.
func Exit(cmd *cobra.Command, err error) int {
	switch {
	case err == nil:
		return 0
	case errors.Is(err, errNo):
		return 1
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "opstate:", printableLines(explain(cmd, err)))
	if cmd.Annotations[questionKey] != "" {
		return 2
	}
	return 1
}

// explain words an error for people: gRPC's own text buries the message.
func explain(cmd *cobra.Command, err error) string {
	var rpc interface {
		error
		GRPCStatus() *status.Status
	}
	if !errors.As(err, &rpc) {
		return err.Error()
	}
	s := rpc.GRPCStatus()
	text := fmt.Sprintf("%s: %s", s.Code(), printable(s.Message()))
	if cause, ok := strings.CutPrefix(s.Message(), "connection error: desc = "); ok && s.Code() == codes.Unavailable {
		text = explainConnection(cmd, strings.Trim(cause, `"`))
	} else if s.Code() == codes.Unavailable && strings.HasPrefix(s.Message(), "write tcp ") {
		// TLS 1.3 refuses a client's certificate after the handshake, and the reset can overtake the alert.
		text = explainConnection(cmd, s.Message())
	}
	return strings.Replace(err.Error(), rpc.Error(), text, 1)
}

func explainConnection(cmd *cobra.Command, cause string) string {
	fix := "start it with `opstate serve`, or name another with --address"
	switch {
	case strings.Contains(cause, "does not look like a TLS handshake"):
		fix = "it speaks plain text, which needs --insecure"
	case strings.Contains(cause, "x509"):
		fix = "check --tls-ca and --tls-server-name"
	case strings.Contains(cause, "remote error: tls"):
		fix = "check --tls-cert and --tls-key"
	case !strings.Contains(cause, "dial"):
		fix = "if it uses TLS, give --tls-ca, and --tls-cert and --tls-key if it asks for them"
	}
	gateway := "the gateway"
	if address := cmd.Flag("address"); address != nil {
		gateway += " at " + address.Value.String()
	}
	cause = strings.TrimPrefix(strings.TrimPrefix(cause, "transport: "), "Error while dialing: ")
	return fmt.Sprintf("cannot reach %s: %s; %s", gateway, cause, fix)
}

// takes checks the number of arguments, and shows the usage line and an example if it is wrong.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) >= least && len(args) <= most {
			return nil
		}
		problem := "an argument is missing"
		if len(args) > most {
			problem = "too many arguments" // not quoted, since a stray value may be a secret
		}
		usage := cmd.UseLine()
		for line := range strings.Lines(cmd.Example) {
			if example := strings.TrimSpace(line); strings.HasPrefix(example, cmd.CommandPath()+" ") {
				usage += ", as in: " + example
				break
			}
		}
		return fmt.Errorf("%s; usage: %s", problem, usage)
	}
}
