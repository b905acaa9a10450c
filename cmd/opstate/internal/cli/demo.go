package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/gateway"
)

// A scene is one part of the demo: what it shows, and the steps that show it.
type scene struct {
	title string
	steps []step
}

// A step is a command line, run once the gateway has a value at the path in after.
type step struct {
	after string
	args  []string
	fails codes.Code // the refusal that the story expects
}

func mtu(origin, port string) string {
	return origin + "/interfaces/interface[name=" + port + "]/config/mtu"
}

func hold(rule, port string) string {
	return fmt.Sprintf(`sim:/rules/rule[name=%s]={"path":%q,"action":"hold"}`, rule, mtu("", port))
}

const demoEvent = "opstate:/events/sync-complete[sync-id=mtu-1]"

var story = []scene{
	{"The simulated chassis has a card in slot 0 and none in slot 1. Make two of its ports slow.", []step{
		{args: []string{"set", "--update", hold("slow1", "eth0/1"), "--update", hold("slow2", "eth0/2")}},
	}},
	{"Set four MTUs asynchronously. The reply comes as soon as the change is stored.", []step{
		{args: []string{
			"set", "--async", "--sync-id", "mtu-1",
			"--update", mtu("", "eth0/0") + "=9000", "--update", mtu("", "eth0/1") + "=9000",
			"--update", mtu("", "eth0/2") + "=9000", "--update", mtu("", "eth1/0") + "=9000",
		}},
	}},
	{"One is applied, two are in progress, and one is waiting for its linecard.", []step{
		{after: mtu("applied:", "eth0/0"), args: []string{"get", mtu("applied:", "*")}},
		{after: mtu("diff-cfg-only:", "eth1/0") + "/cfg-status-reason", args: []string{"status"}},
	}},
	{"Let the slow ports finish. The change ends in a sync-complete event, with a warning.", []step{
		{args: []string{"set", "--delete", "sim:/rules"}},
		{after: demoEvent, args: []string{"get", demoEvent}},
	}},
	{"Insert linecard 1. The last MTU is applied with no second Set.", []step{
		{args: []string{"set", "--update", "sim:/linecards/linecard[slot=1]/present=true"}},
		{after: mtu("applied:", "eth1/0"), args: []string{"get", mtu("applied:", "*")}},
		{args: []string{"status", "--wait"}},
	}},
	{"Set an MTU that the model allows and the hardware refuses. It is rolled back.", []step{
		{args: []string{"set", "--sync-id", "mtu-2", "--update", mtu("", "eth0/0") + "=9600"}, fails: codes.Aborted},
		{args: []string{"get", mtu("intended:", "eth0/0"), mtu("applied:", "eth0/0")}},
		{args: []string{"log"}},
	}},
}

func demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "See what opstate does, on a private simulated device",
		Long: `Demo starts a gateway of its own on a free loopback port, runs the client commands
against it over gNMI, and prints what they print. It leaves nothing behind.
The same commands work against 'opstate serve'.`,
		Example:           "  opstate demo",
		Args:              takes(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(cmd *cobra.Command, _ []string) error { return demo(cmd) },
	}
}

func demo(cmd *cobra.Command) (err error) {
	data, err := os.MkdirTemp("", "opstate-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(data)
	g, err := gateway.Start(cmd.Context(), gateway.Config{Listen: "127.0.0.1:0", Data: data, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, g.Close()) }()

	conn := Connection{address: g.Addrs().GNMI, timeout: time.Minute}
	client, err := conn.Dial(cmd)
	if err != nil {
		return err
	}
	defer client.Close()
	p := player{client: client, address: conn.address, out: newPrinter(cmd.OutOrStdout()), parent: cmd}
	p.out.line(faint, "A private gateway is serving gNMI on %s.", conn.address)
	for i, scene := range story {
		p.out.blank()
		p.out.line(bold, "%d. %s", i+1, scene.title)
		for _, step := range scene.steps {
			if err := p.play(cmd.Context(), step); err != nil {
				return p.out.finish(err)
			}
		}
	}
	return p.out.finish(nil)
}

type player struct {
	client  *Client
	address string
	out     *printer
	parent  *cobra.Command
}

func (p player) play(ctx context.Context, s step) error {
	if s.after != "" {
		if err := p.client.await(ctx, s.after); err != nil {
			return fmt.Errorf("waiting for %s: %w", s.after, err)
		}
	}
	p.out.blank()
	for _, line := range shellLines(s.args) {
		p.out.line(cyan, "%s", line)
	}
	if err := p.out.finish(nil); err != nil {
		return err
	}
	root := &cobra.Command{SilenceUsage: true, SilenceErrors: true}
	root.AddCommand(getCommand(), setCommand(), statusCommand(), logCommand())
	root.SetOut(p.parent.OutOrStdout())
	root.SetErr(p.parent.OutOrStdout())
	// The empty flags override the environment, which is about another gateway.
	root.SetArgs(slices.Concat(s.args, []string{"--address", p.address, "--target=", "--username="}))
	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case errors.Is(err, errNo):
		return nil
	case status.Code(err) == s.fails:
		Exit(cmd, err)
		return nil
	case err == nil:
		return fmt.Errorf("the gateway accepted what should end in %s", s.fails)
	}
	return err
}

// await returns once there is a value at path.
func (c *Client) await(ctx context.Context, path string) error {
	paths, err := parsePaths([]string{path})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.subscribe(ctx, subscription("", gnmi.SubscriptionList_STREAM, paths...))
	if err != nil {
		return err
	}
	for {
		if resp, err := stream.Recv(); err != nil || len(resp.GetUpdate().GetUpdate()) > 0 {
			return err
		}
	}
}

// shellLines writes a command as one would type it.
func shellLines(args []string) []string {
	const width = 100
	lines := []string{"$ opstate"}
	for i := 0; i < len(args); i++ {
		word := args[i]
		if word == "--update" {
			i++
			word += " '" + args[i] + "'"
		} else if strings.Contains(word, "[") {
			word = "'" + word + "'"
		}
		if last := &lines[len(lines)-1]; len(*last)+len(word) < width {
			*last += " " + word
		} else {
			*last += ` \`
			lines = append(lines, "    "+word)
		}
	}
	return lines
}
