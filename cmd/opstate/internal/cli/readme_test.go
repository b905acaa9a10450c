package cli_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/spf13/pflag"

	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/testing/need"
	"github.com/opstate/opstate/translate"
)

// A storyStep is a gnmic command of the README, with what the comment under it promises.
type storyStep struct {
	args  []string
	shows []string
	fails bool
}

var shellWord = regexp.MustCompile(`'[^']*'|\S+`)

func readmeStory(t *testing.T, address string) []storyStep {
	text, err := os.ReadFile("../../../../README.md")
	if err != nil {
		t.Fatal(err)
	}
	var steps []storyStep
	for line := range strings.SplitSeq(strings.NewReplacer("\\\n", " ", "127.0.0.1:57400", address).Replace(string(text)), "\n") {
		if args, ok := strings.CutPrefix(line, "gnmic -a"); ok {
			step := storyStep{args: []string{"-a"}}
			for _, word := range shellWord.FindAllString(args, -1) {
				step.args = append(step.args, strings.Trim(word, "'"))
			}
			steps = append(steps, step)
		} else if verb, promise, _ := strings.Cut(line, ": "); verb == "# shows" || verb == "# fails" {
			last := &steps[len(steps)-1]
			last.shows, last.fails = strings.Split(promise, ", "), verb == "# fails"
		}
	}
	if len(steps) < 10 {
		t.Fatalf("the README has only %d gnmic commands", len(steps))
	}
	return steps
}

func replayStory(t *testing.T, gnmic func(c *gatewaytest.Client, args []string) (string, error)) {
	t.Parallel()
	g := gatewaytest.Serve(t)
	for _, step := range readmeStory(t, g.Addrs.GNMI) {
		// A reader who asks before the device is ready asks again.
		for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(10 * time.Millisecond) {
			out, err := gnmic(g.Client, step.args)
			out += fmt.Sprint(err)
			missing := slices.ContainsFunc(step.shows, func(s string) bool { return !strings.Contains(out, s) })
			if !missing && (err != nil) == step.fails {
				break
			}
			if slices.Contains(step.args, "set") || time.Now().After(deadline) {
				t.Fatalf("gnmic %q\nshould show %q, and gave:\n%s", step.args, step.shows, out)
			}
		}
	}
}

// TestREADME needs no gnmic, which Debian does not package, and runs it too where it is installed.
func TestREADME(t *testing.T) {
	t.Parallel()
	t.Run("with equivalent requests", func(t *testing.T) { replayStory(t, asGnmicWould) })
	if need.Installed(t, "gnmic") {
		t.Run("with gnmic", func(t *testing.T) { replayStory(t, runGnmic) })
	}
}

func runGnmic(c *gatewaytest.Client, args []string) (string, error) {
	out, err := exec.CommandContext(c.Context(), "gnmic", args...).CombinedOutput()
	return string(out), err
}

// asGnmicWould sends the request that gnmic makes of its arguments: JSON, with no prefix.
func asGnmicWould(c *gatewaytest.Client, args []string) (string, error) {
	f := pflag.NewFlagSet("gnmic", pflag.ContinueOnError)
	f.StringP("address", "a", "", "")
	f.Bool("insecure", false, "")
	headers, mode, path := f.StringArrayP("metadata", "H", nil, ""), f.String("mode", "stream", ""), f.String("path", "", "")
	updates, values, deletes := f.StringArray("update-path", nil, ""), f.StringArray("update-value", nil, ""), f.StringArray("delete", nil, "")
	if err := f.Parse(args); err != nil {
		return "", err
	}
	c = c.With(*headers...)
	switch f.Arg(0) {
	case "get":
		resp, err := c.GNMI.Get(c.Context(), &gnmi.GetRequest{Path: []*gnmi.Path{gatewaytest.Path(*path)}})
		return describe(resp.GetNotification()...), err
	case "subscribe":
		return subscribeAsGnmicWould(c, &gnmi.SubscriptionList{
			Mode:         gnmi.SubscriptionList_Mode(gnmi.SubscriptionList_Mode_value[strings.ToUpper(*mode)]),
			Subscription: []*gnmi.Subscription{{Path: gatewaytest.Path(*path)}},
		})
	}
	req := &gnmi.SetRequest{}
	for i, path := range *updates {
		value := &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: []byte((*values)[i])}}
		req.Update = append(req.Update, &gnmi.Update{Path: gatewaytest.Path(path), Val: value})
	}
	for _, path := range *deletes {
		req.Delete = append(req.Delete, gatewaytest.Path(path))
	}
	_, err := c.GNMI.Set(c.Context(), req)
	return "", err
}

func subscribeAsGnmicWould(c *gatewaytest.Client, list *gnmi.SubscriptionList) (out string, err error) {
	stream, err := c.GNMI.Subscribe(c.Context())
	if err != nil {
		return "", err
	}
	err = stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}})
	for err == nil {
		var resp *gnmi.SubscribeResponse
		resp, err = stream.Recv()
		out += describe(resp.GetUpdate())
	}
	if errors.Is(err, io.EOF) {
		return out, nil
	}
	return out, err
}

func describe(notifications ...*gnmi.Notification) string {
	var b strings.Builder
	for _, n := range notifications {
		for _, u := range n.GetUpdate() {
			fmt.Fprintf(&b, "%s %s\n", translate.PathString(translate.JoinPath(n.GetPrefix(), u.GetPath())), u.GetVal().GetJsonVal())
		}
	}
	return b.String()
}
